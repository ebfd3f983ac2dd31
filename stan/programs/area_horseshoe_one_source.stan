// sae-stan, area family, model 'horseshoe' (one-source).
// Each direct estimate is normal, with known variance, about its source's value for the area. That
// value is normal about the area's true mean (and equal to it if there is one source), and the
// true means are normal about a regression on the covariates. The coefficients have a flat prior,
// and the global scales half-Cauchy priors. Each area and each estimate has a local scale of its
// own, half-Cauchy, so that a few may stray far (Cahoy and Sedransk, 2025).
//
//   y_i ~ N(mu_i, V_i),  V_i known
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
  vector[M] y;
  vector<lower=0>[M] sampling_variance;
  real<lower=0> prior_scale;  // of the half-Cauchy priors
  // From a pilot fit. These change the speed, never the posterior.
  vector[1] global_centre;
  vector<lower=0>[1] global_spread;
}
transformed data {
  matrix[M, P <= 8 ? P * P : 0] products = column_products(x, 8);
}
parameters {
  // The area means and the coefficients are integrated out.
  vector[1] global_raw;
  vector[M] area_raw;
}
transformed parameters {
  // tau^2: of the areas
  vector[1] global_variance = exp(global_centre + global_spread .* global_raw);
}
model {
  vector[M] area_local = exp(3 * area_raw);
  vector[M] total_variance = sampling_variance + global_variance[1] * area_local;
  target += half_cauchy_log_square(log(global_variance) - 2 * log(prior_scale));
  target += 1.5 * sum(area_raw) - sum(log(1 + area_local));  // half-Cauchy, on 3 raw = log(lambda^2)
  target += flat_regression(x, products, y, total_variance);
}
generated quantities {
  vector[P] coefficients;
  {
    vector[M] area_local = exp(3 * area_raw);
    vector[M] total_variance = sampling_variance + global_variance[1] * area_local;
    coefficients = regression_coefficients(weighted_root(x, products, y, total_variance),
                                           to_vector(normal_rng(rep_vector(0, P), 1)));
  }
}
