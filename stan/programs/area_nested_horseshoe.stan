// sae-stan, area family, model 'nested-horseshoe'.
// Each direct estimate is normal, with known variance, about its source's value for the area. That
// value is normal about the area's true mean (and equal to it if there is one source), and the
// true means are normal about a regression on the covariates. The coefficients have a flat prior,
// and the global scales half-Cauchy priors. Each area and each estimate has a local scale of its
// own, half-Cauchy, so that a few may stray far (Cahoy and Sedransk, 2025). An area's local scale
// also multiplies those of its sources.
//
//   y_ij ~ N(theta_ij, V_ij),  V_ij known
//   theta_ij ~ N(mu_i, lambda_ij^2 lambda_i^2 tau_source^2)
//   mu_i ~ N(x_i'beta, lambda_i^2 tau_area^2)
//   beta flat,  each tau ~ half-Cauchy(0, prior_scale),  lambda ~ half-Cauchy(0, 1)
//
// The draws then go through sae_stan.families.area.moves, which repeats these priors.
//
functions {
  // The product of every two columns of x, from which weighted cross products take one step. With more
  // than `most` columns that would need too much memory, and the result has none.
  matrix column_products(matrix x, int most) {
    int P = cols(x) <= most ? cols(x) : 0;
    matrix[rows(x), P * P] products;
    for (first in 1:P) {
      for (second in 1:P) {
        products[:, (first - 1) * P + second] = col(x, first) .* col(x, second);
      }
    }
    return products;
  }

  // Pools each area's estimates by their precision. They come in layers: every area's first, then the
  // second of the areas that have two, and so on, with the areas in falling order of their number.
  // Returns the pooled estimates, then their variances, then the log density, up to a constant, of the
  // differences between each area's estimates.
  vector pool_sources(vector estimate, vector variance, array[] int layer_size) {
    int M = layer_size[1];
    int done = M;
    vector[M] pooled = head(estimate, M);
    vector[M] pooled_variance = head(variance, M);
    real agreement = 0;
    for (layer in 2:size(layer_size)) {
      int n = layer_size[layer];
      vector[n] added_variance = segment(variance, done + 1, n);
      vector[n] gap = segment(estimate, done + 1, n) - head(pooled, n);
      vector[n] gap_variance = head(pooled_variance, n) + added_variance;
      vector[n] gain = head(pooled_variance, n) ./ gap_variance;
      agreement += -0.5 * (sum(log(gap_variance)) + dot_product(gap, gap ./ gap_variance));
      pooled[1:n] = head(pooled, n) + gain .* gap;
      pooled_variance[1:n] = gain .* added_variance;
      done += n;
    }
    return append_row(append_row(pooled, pooled_variance), agreement);
  }

  // The log density, up to a constant, of values log(lambda^2) with each lambda half-Cauchy(0, 1).
  real half_cauchy_log_square(vector log_squares) {
    return 0.5 * sum(log_squares) - sum(log1p_exp(log_squares));
  }

  // diag_pre_multiply(v, m), whose gradient in the embedded engine is quadratic in the rows.
  matrix scale_rows(vector v, matrix m) {
    return rep_matrix(v, cols(m)) .* m;
  }

  // The lower Cholesky factor of a matrix that is symmetric but for rounding.
  matrix symmetric_root(matrix m) {
    return cholesky_decompose(0.5 * (m + m'));
  }

  // The Cholesky factor of the cross products of the rows (x, y), each divided by its variance. The
  // corner gains one, so that a perfect fit still has a factor. `products` is from column_products.
  matrix weighted_root(matrix x, matrix products, vector y, vector variance) {
    vector[rows(x)] precision = inv(variance);
    vector[rows(x)] weighted = precision .* y;
    row_vector[cols(x)] edge = weighted' * x;
    matrix[cols(x), cols(x)] cross;
    if (cols(products) > 0) {
      cross = to_matrix(precision' * products, cols(x), cols(x));
    } else {
      cross = x' * scale_rows(precision, x);
    }
    return symmetric_root(append_row(append_col(cross, edge'), append_col(edge, 1 + dot_product(weighted, y))));
  }

  // The log likelihood of y ~ N(x beta, variance) with a flat-prior beta integrated out, up to a constant.
  real flat_regression(matrix x, matrix products, vector y, vector variance) {
    vector[cols(x) + 1] pivots = diagonal(weighted_root(x, products, y, variance));
    return -0.5 * (sum(log(variance)) + square(pivots[cols(x) + 1])) - sum(log(head(pivots, cols(x))));
  }

  // The least-squares coefficients plus noise of covariance (X'X)^-1: an exact posterior draw when
  // `noise` is N(0, sigma^2 I). `root` is the Cholesky factor of the cross products of (X, y).
  vector regression_coefficients(matrix root, vector noise) {
    int P = rows(root) - 1;
    return mdivide_right_tri_low(root[P + 1, 1:P] + noise', root[1:P, 1:P])';
  }
}
data {
  int<lower=1> M;  // areas with data
  int<lower=1> P;  // design columns
  matrix[M, P] x;
  int<lower=1> N;  // estimates, in the order that pool_sources needs
  int<lower=1> J;  // the most that one area has
  int<lower=0> K;  // sources with an offset from the reference source
  array[J] int<lower=1, upper=M> layer_size;
  array[N] int<lower=1, upper=K + 1> source;  // 1 for no offset
  array[N] int<lower=1, upper=M> area;
  vector[N] y;
  vector<lower=0>[N] sampling_variance;
  real<lower=0> prior_scale;  // of the half-Cauchy priors
  // From a pilot fit. These change the speed, never the posterior.
  vector[2] global_centre;
  vector<lower=0>[2] global_spread;
  vector[K] offset_centre;
  vector<lower=0>[K] offset_spread;
}
transformed data {
  matrix[M, P <= 8 ? P * P : 0] products = column_products(x, 8);
}
parameters {
  // The area means and the coefficients are integrated out.
  vector[2] global_raw;
  vector[M] area_raw;
  vector[N] source_raw;
  vector[K] offset_raw;
}
transformed parameters {
  // tau^2: of the areas, then of the sources
  vector[2] global_variance = exp(global_centre + global_spread .* global_raw);
  vector[K] offsets = offset_centre + offset_spread .* offset_raw;
}
model {
  vector[M] area_local = exp(3 * area_raw);
  vector[N] source_local = exp(3 * source_raw);
  vector[N] variance = sampling_variance + global_variance[2] * source_local .* area_local[area];
  vector[2 * M + 1] pooled;
  vector[M] total_variance;
  if (K > 0) {
    pooled = pool_sources(y - append_row(0, offsets)[source], variance, layer_size);
  } else {
    pooled = pool_sources(y, variance, layer_size);
  }
  total_variance = segment(pooled, M + 1, M) + global_variance[1] * area_local;
  target += half_cauchy_log_square(log(global_variance) - 2 * log(prior_scale));
  target += 1.5 * sum(area_raw) - sum(log(1 + area_local));  // half-Cauchy, on 3 raw = log(lambda^2)
  target += 1.5 * sum(source_raw) - sum(log(1 + source_local));  // half-Cauchy, on 3 raw = log(lambda^2)
  target += pooled[2 * M + 1];  // how well each area's sources agree with one another
  target += flat_regression(x, products, head(pooled, M), total_variance);
}
generated quantities {
  vector[P] coefficients;
  {
    vector[M] area_local = exp(3 * area_raw);
    vector[N] source_local = exp(3 * source_raw);
    vector[N] variance = sampling_variance + global_variance[2] * source_local .* area_local[area];
    vector[2 * M + 1] pooled;
    vector[M] total_variance;
    if (K > 0) {
      pooled = pool_sources(y - append_row(0, offsets)[source], variance, layer_size);
    } else {
      pooled = pool_sources(y, variance, layer_size);
    }
    total_variance = segment(pooled, M + 1, M) + global_variance[1] * area_local;
    coefficients = regression_coefficients(weighted_root(x, products, head(pooled, M), total_variance),
                                           to_vector(normal_rng(rep_vector(0, P), 1)));
  }
}
