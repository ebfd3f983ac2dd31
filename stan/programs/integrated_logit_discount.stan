// sae-stan, integrated family, model 'logit-discount'.
// Each unit's response is a linear function of its covariates, plus a normal effect shared by its
// area, plus an error. Errors are normal, with a precision in proportion to the unit's adjusted
// weight. A discount between 0 and 1 multiplies the precision of the non-probability sample. Its
// logit is linear in the log of that sample's size in the area (Nandram and Rao, 2024, Section
// 3.2).
//
//   survey:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / w_ij)
//   other sample:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / (a_i w_ij))
//   logit a_i = logit phi_0 + log(n_i) phi_1 / (1 - phi_1),  each phi ~ U(0, 1)
//   v_i ~ N(0, sigma^2 rho / (1 - rho)),  rho ~ U(0, 1),  p(beta, sigma^2) = 1 / sigma^2
//
functions {
  // diag_pre_multiply(v, m), whose gradient in the embedded engine is quadratic in the rows.
  matrix scale_rows(vector v, matrix m) {
    return rep_matrix(v, cols(m)) .* m;
  }

  // The lower Cholesky factor of a matrix that is symmetric but for rounding.
  matrix symmetric_root(matrix m) {
    return cholesky_decompose(0.5 * (m + m'));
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
  real<lower=0> df;  // units, less coefficients
  matrix[Q, Q] survey_cross;  // the sum of w z z', with w the adjusted weight
  matrix[Q * Q, M] nonprob_cross;  // the same in each area, flattened
  matrix[M, Q] survey_totals;  // the sum of w z in each area
  matrix[M, Q] nonprob_totals;
  vector<lower=0>[M] nonprob_units;
  vector[M] log_size;
  // From a pilot fit. These change the speed, never the posterior.
  vector[2] pilot_centre;
  vector<lower=0>[2] pilot_scale;
  real<lower=0> loss_scale;
  real<lower=0> typical_log_size;
  real<lower=0> precision_growth;  // the slope of the areas' log precisions on log_size
  real<lower=0> size_information;  // about that slope
}
parameters {
  real<offset=pilot_centre[1], multiplier=pilot_scale[1]> log_ratio;  // area variance over error variance
  real<offset=pilot_centre[2], multiplier=pilot_scale[2]> loss;  // roughly (1 - a) / a at typical_log_size, in units of loss_scale
  real growth_raw;
}
transformed parameters {
  // The logit of that typical discount. Near a discount of 1 it takes on the prior's heavy tail.
  real typical_logit = exp(-loss - 1) - log(loss_scale * log1p_exp(loss));
  // The growth, phi1 / (1 - phi1), is placed by a normal approximation to its conditional posterior.
  real headroom = inv_logit(-typical_logit);
  real growth_sd = inv_sqrt(square(typical_log_size) / 3 + size_information * square(headroom));
  real growth_score = growth_raw
                      + growth_sd * log1p_exp(typical_logit) * typical_log_size / 3
                      + growth_sd * size_information * headroom * precision_growth;
  real growth = growth_sd * log1p_exp(growth_score);
  real logit_base = typical_logit - growth * typical_log_size;  // logit(phi0)
  vector[M] logit_discount = logit_base + growth * log_size;
}
model {
  vector[M] discount = inv_logit(logit_discount);
  matrix[Q, Q] cross = survey_cross + to_matrix(nonprob_cross * discount, Q, Q);
  matrix[M, Q] totals = survey_totals + scale_rows(discount, nonprob_totals);
  vector[M] precision = col(totals, 1) + exp(-log_ratio);
  matrix[Q, Q] root = symmetric_root(absorb_effects(cross, totals, precision));
  log_ratio ~ logistic(0, 1);  // a uniform correlation within areas
  target += -0.5 * (M * log_ratio + sum(log(precision)));
  logit_base ~ logistic(0, 1);  // uniform phi0
  target += -2 * log1p(growth);  // uniform phi1
  // The Jacobian, from the raw values to typical_logit and growth.
  target += log(exp(-loss - 1) + inv_logit(loss) / log1p_exp(loss)) + log(growth_sd) + log_inv_logit(growth_score);
  target += 0.5 * dot_product(nonprob_units, log(discount));
  target += collapsed_regression(root, df);
}
generated quantities {
  real error_variance;
  vector[Q - 1] coefficients;
  {
    vector[M] discount = inv_logit(logit_discount);
    matrix[Q, Q] cross = survey_cross + to_matrix(nonprob_cross * discount, Q, Q);
    matrix[M, Q] totals = survey_totals + scale_rows(discount, nonprob_totals);
    vector[M] precision = col(totals, 1) + exp(-log_ratio);
    matrix[Q, Q] root = symmetric_root(absorb_effects(cross, totals, precision));
    error_variance = square(root[Q, Q]) / chi_square_rng(df);
    coefficients = regression_coefficients(root, to_vector(normal_rng(rep_vector(0, Q - 1), sqrt(error_variance))));
  }
}
