// sae-stan, integrated family, model 'paper-survey-only'.
// Each unit's response is a linear function of its covariates, plus a normal effect shared by its
// area, plus an error. Errors are normal, with a precision in proportion to the unit's adjusted
// weight. Only the survey is used (Nandram and Rao, 2024, Appendix D).
//
//   survey:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / w_ij)
//   v_i ~ N(0, sigma^2 rho / (1 - rho)),  rho ~ U(0, 1),  p(beta, sigma^2) = 1 / sigma^2
//
functions {
  // The lower Cholesky factor of a matrix that is symmetric but for rounding.
  matrix symmetric_root(matrix m) {
    return cholesky_decompose(0.5 * (m + m'));
  }

  // diag_pre_multiply(v, m), whose gradient in the embedded engine is quadratic in the rows.
  matrix scale_rows(vector v, matrix m) {
    return rep_matrix(v, cols(m)) .* m;
  }

  // The cross products of (x, y) once a normal effect for each area is integrated out. A row of
  // `totals` is an area's weighted sum of (x, y); `precision` is its effect's, given the data.
  matrix absorb_effects(matrix cross, matrix totals, vector precision) {
    return cross - crossprod(scale_rows(inv_sqrt(precision), totals));
  }

  // The log likelihood of a normal regression with its flat-prior coefficients and its variance
  // integrated out: -log|X'X| / 2 - df log(RSS) / 2. `root` is the Cholesky factor of the cross
  // products of (X, y).
  real collapsed_regression(matrix root, real df) {
    vector[rows(root)] log_diagonal = log(diagonal(root));
    return -sum(log_diagonal) - (df - 1) * log_diagonal[rows(root)];
  }

  // The least-squares coefficients plus noise of covariance (X'X)^-1: an exact posterior draw when
  // `noise` is N(0, sigma^2 I). `root` is the Cholesky factor of the cross products of (X, y).
  vector regression_coefficients(matrix root, vector noise) {
    int P = rows(root) - 1;
    return mdivide_right_tri_low(root[P + 1, 1:P] + noise', root[1:P, 1:P])';
  }
}
data {
  int<lower=1> M;  // sampled areas
  int<lower=2> Q;  // columns of z = (x, y), where x[1] = 1
  real<lower=0> df;  // units, or their summed weights, less coefficients
  matrix[Q, Q] cross;  // the sum of w z z', with w the adjusted weight
  matrix[M, Q] totals;  // the sum of w z in each area
}
parameters {
  real log_ratio;  // area variance over error variance
}
model {
  vector[M] precision = col(totals, 1) + exp(-log_ratio);
  matrix[Q, Q] root = symmetric_root(absorb_effects(cross, totals, precision));
  log_ratio ~ logistic(0, 1);  // a uniform correlation within areas
  target += -0.5 * (M * log_ratio + sum(log(precision)));
  target += collapsed_regression(root, df);
}
generated quantities {
  real error_variance;
  vector[Q - 1] coefficients;
  {
    vector[M] precision = col(totals, 1) + exp(-log_ratio);
    matrix[Q, Q] root = symmetric_root(absorb_effects(cross, totals, precision));
    error_variance = square(root[Q, Q]) / chi_square_rng(df);
    coefficients = regression_coefficients(root, to_vector(normal_rng(rep_vector(0, Q - 1), sqrt(error_variance))));
  }
}
