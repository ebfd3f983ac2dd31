// sae-stan, area family, model 'normal'.
// Each direct estimate is normal, with known variance, about its source's value for the area. That
// value is normal about the area's true mean (and equal to it if there is one source), and the
// true means are normal about a regression on the covariates. The coefficients have a flat prior,
// and the global scales half-Cauchy priors. With one source this is the model of Fay and Herriot
// (1979).
//
//   y_ij ~ N(theta_ij, V_ij),  V_ij known
//   theta_ij ~ N(mu_i, lambda_ij^2 tau_source^2)
//   mu_i ~ N(x_i'beta, lambda_i^2 tau_area^2)
//   beta flat,  each tau ~ half-Cauchy(0, prior_scale),  every lambda = 1
//
functions {
  // Sums of `values` by area. `slot` lists each area's first row, then each area's second, and so
  // on; one past the last row stands for none.
  vector area_totals(vector values, array[] int slot, int areas, int depth) {
    return to_matrix(append_row(values, 0)[slot], areas, depth) * rep_vector(1, depth);
  }

  // The log density, up to a constant, of values log(lambda^2) with each lambda half-Cauchy(0, 1).
  // Callers already hold `squares`, the values lambda^2, and exp and log1p are much of a gradient's cost.
  real half_cauchy_log_square(vector log_squares, vector squares) {
    return 0.5 * sum(log_squares) - sum(log(1 + squares));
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
  // corner gains one, so that a perfect fit still has a factor.
  matrix weighted_root(matrix x, vector y, vector variance) {
    matrix[rows(x), cols(x) + 1] both = append_col(x, y);
    matrix[cols(x) + 1, cols(x) + 1] corner = rep_matrix(0, cols(x) + 1, cols(x) + 1);
    matrix[cols(x) + 1, cols(x) + 1] cross = both' * scale_rows(inv(variance), both);
    corner[cols(x) + 1, cols(x) + 1] = 1;
    return symmetric_root(cross + corner);
  }

  // The log likelihood of y ~ N(x beta, variance) with a flat-prior beta integrated out, up to a constant.
  real flat_regression(matrix x, vector y, vector variance) {
    vector[cols(x) + 1] pivots = diagonal(weighted_root(x, y, variance));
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
  int<lower=1> N;  // estimates
  int<lower=1> J;  // the most that one area has
  int<lower=0> K;  // sources with an offset from the reference source
  array[N] int<lower=1, upper=M> area;
  array[M * J] int<lower=1, upper=N + 1> slot;
  array[N] int<lower=1, upper=K + 1> source;  // 1 for no offset
  vector[N] y;
  vector<lower=0>[N] sampling_variance;
  real<lower=0> prior_scale;  // of the half-Cauchy prior on each tau
  // From a pilot fit. These change the speed, never the posterior.
  vector[2] global_centre;
  vector<lower=0>[2] global_spread;
  vector[K] offset_centre;
  vector<lower=0>[K] offset_spread;
}
parameters {
  // The area means and the coefficients are integrated out.
  vector[2] global_raw;
  vector[K] offset_raw;
}
transformed parameters {
  // tau_area^2 and tau_source^2
  vector[2] global_variance = exp(global_centre + global_spread .* global_raw);
  vector[K] offsets = offset_centre + offset_spread .* offset_raw;
}
model {
  vector[N] adjusted = y - append_row(0, offsets)[source];
  vector[N] precision = inv(sampling_variance + global_variance[2]);
  vector[M] pooled_variance = inv(area_totals(precision, slot, M, J));
  vector[M] pooled = area_totals(precision .* adjusted, slot, M, J) .* pooled_variance;
  vector[M] total_variance = pooled_variance + global_variance[1];
  target += half_cauchy_log_square(log(global_variance) - 2 * log(prior_scale), global_variance / square(prior_scale));
  // How well each area's sources agree with one another.
  target += 0.5 * (sum(log(precision)) + sum(log(pooled_variance))
                   - dot_product(precision, square(adjusted - pooled[area])));
  target += flat_regression(x, pooled, total_variance);
}
generated quantities {
  vector[P] coefficients;
  {
    vector[N] adjusted = y - append_row(0, offsets)[source];
    vector[N] precision = inv(sampling_variance + global_variance[2]);
    vector[M] pooled_variance = inv(area_totals(precision, slot, M, J));
    vector[M] pooled = area_totals(precision .* adjusted, slot, M, J) .* pooled_variance;
    vector[M] total_variance = pooled_variance + global_variance[1];
    coefficients = regression_coefficients(weighted_root(x, pooled, total_variance),
                                           to_vector(normal_rng(rep_vector(0, P), 1)));
  }
}
