// sae-stan, unit family, model 'normal'.
// Each unit's response is a linear function of its covariates, plus a normal effect shared by its
// area, plus an error. The coefficients and the variance of the area effects have flat priors.
// Errors are normal with one variance (Datta and Ghosh, 1991). If clusters are named, each has a
// normal effect too.
//
//   y_ij = x_ij'beta + v_i + e_ij,  v_i ~ N(0, s_v),  flat priors on beta and s_v
//   e_ij ~ N(0, s_e),  p(s_e) = 1 / s_e
//   Each unit's likelihood is raised to its weight. Every s is a variance.
//
functions {
  // The log likelihood of a normal regression with its flat-prior coefficients and its variance
  // integrated out: -log|X'X| / 2 - df log(RSS) / 2. `root` is the Cholesky factor of the cross
  // products of (X, y).
  real collapsed_regression(matrix root, real df) {
    vector[rows(root)] log_diagonal = log(diagonal(root));
    return -sum(log_diagonal) - (df - 1) * log_diagonal[rows(root)];
  }

  // The lower Cholesky factor of a matrix that is symmetric but for rounding.
  matrix symmetric_root(matrix m) {
    return cholesky_decompose(0.5 * (m + m'));
  }

  // diag_pre_multiply(v, m), whose gradient in the embedded engine is quadratic in the rows.
  matrix scale_rows(vector v, matrix m) {
    return rep_matrix(v, cols(m)) .* m;
  }

  // The Cholesky factor of the cross products of (x, y) once the area effects are integrated out:
  // an area's means then count n / (1 + n ratio) times.
  matrix nested_error_root(matrix within_cross, matrix area_means, vector area_count, real ratio) {
    vector[rows(area_count)] count = area_count ./ (1 + ratio * area_count);
    return symmetric_root(within_cross + area_means' * scale_rows(count, area_means));
  }

  // The least-squares coefficients plus noise of covariance (X'X)^-1: an exact posterior draw when
  // `noise` is N(0, sigma^2 I). `root` is the Cholesky factor of the cross products of (X, y).
  vector regression_coefficients(matrix root, vector noise) {
    int P = rows(root) - 1;
    return mdivide_right_tri_low(root[P + 1, 1:P] + noise', root[1:P, 1:P])';
  }
}
data {
  int<lower=1> M;  // sampled areas, with those of one size merged into a few rows
  int<lower=1> P;  // design columns
  vector<lower=0>[M] area_count;  // units, or their summed weights
  vector<lower=0>[M] areas_alike;  // how many areas each row stands for
  matrix[M, P + 1] area_means;  // of (x, y); merged rows keep their cross products
  matrix[P + 1, P + 1] within_cross;  // cross products of (x, y) about those means
}
transformed data {
  real df = dot_product(areas_alike, area_count) - P - 2;  // the flat prior on the area variance costs two
}
parameters {
  real log_ratio;  // area variance over error variance; all else is integrated out
}
model {
  real ratio = exp(log_ratio);
  target += log_ratio;  // flat in the area variance
  target += -0.5 * dot_product(areas_alike, log1p(ratio * area_count));
  target += collapsed_regression(nested_error_root(within_cross, area_means, area_count, ratio), df);
}
generated quantities {
  real error_variance;
  real area_variance;
  vector[P] coefficients;
  {
    matrix[P + 1, P + 1] root = nested_error_root(within_cross, area_means, area_count, exp(log_ratio));
    error_variance = square(root[P + 1, P + 1]) / chi_square_rng(df);
    area_variance = exp(log_ratio) * error_variance;
    coefficients = regression_coefficients(root, to_vector(normal_rng(rep_vector(0, P), sqrt(error_variance))));
  }
}
