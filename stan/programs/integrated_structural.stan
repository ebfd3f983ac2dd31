// sae-stan, integrated family, model 'structural'.
// Each unit's response is a linear function of its covariates, plus a normal effect shared by its
// area, plus an error. Errors are normal, with a precision in proportion to the unit's adjusted
// weight. The non-probability sample has equal weights, a mean that is a linear function of the
// survey's, and in each area a discount on its precision (Nandram and Rao, 2024, Section 5.1).
//
//   survey:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / w_ij)
//   other sample:  y_ij ~ N(gamma_0 + gamma_1 (x_ij'beta + v_i), sigma^2 / a_i)
//   a_i ~ Beta(theta (1 - g) / g, (1 - theta) (1 - g) / g),  (theta, g) flat where both shapes pass 1
//   gamma_0 and gamma_1 are uniform, on ranges from a bootstrap over the areas
//   v_i ~ N(0, sigma^2 rho / (1 - rho)),  rho ~ U(0, 1),  p(beta, sigma^2) = 1 / sigma^2
//
functions {
  // The rough mean and SD of the log error variance, given that the discounts are Beta(first, second).
  // The survey measures it directly; each area's non-probability sample does so less its log discount.
  vector log_variance_guess(real first, real second, real survey_units, real survey_log_variance,
                            vector nonprob_units, vector nonprob_log_variance) {
    // Digamma and trigamma differences, in a cheap form.
    real mean_log_discount = log((first - 0.5) / (first + second - 0.5));
    real variance_log_discount = inv(first - 0.5) - inv(first + second - 0.5);
    vector[rows(nonprob_units)] precision = nonprob_units ./ (2 + variance_log_discount * nonprob_units);
    real total = 0.5 * survey_units + sum(precision);
    real weighted = 0.5 * survey_units * survey_log_variance + dot_product(precision, nonprob_log_variance)
                    + sum(precision) * mean_log_discount;
    return [weighted / total, inv_sqrt(total)]';
  }

  // Turns standard normal values into near draws of logit(a), where each a has the density
  // a^(first - 1) (1 - a)^(second - 1) exp(-rate a): a beta prior times a normal sample's likelihood.
  // It matches the mode, curvature and skewness. Column 2 holds each logit's derivative in `raw`.
  matrix discount_logits(vector raw, vector first, real second, vector rate) {
    int M = rows(raw);
    vector[M] root = sqrt(square(first + second - rate) + (4 * second) * rate);
    vector[M] odds = 2 * first ./ (root + rate + second - first);  // the mode solves a quadratic
    vector[M] complement = inv(1 + odds);
    vector[M] slope = odds .* square(complement);
    vector[M] spread = inv_sqrt(root .* slope);
    // Half the skewness, which stays within 0.71 of zero for shapes above 1: so the map is monotone.
    vector[M] lean = spread .* (rate .* slope ./ root + 0.5 - complement);
    vector[M] bend = sqrt(square(raw) + 2.25);
    return append_col(log(odds) + spread .* (raw + lean .* (bend - 5.0 / 6)),
                      spread .* (1 + lean .* raw ./ bend));
  }

  // Rows (x, y) times this matrix are (slope x, y - shift - (slope - 1) x'baseline), where x[1] = 1.
  // In them, a sample whose mean is a linear function of the survey's has the survey's coefficients.
  matrix structural_map(real shift, real slope, vector baseline) {
    int P = rows(baseline);
    vector[P] bias = (slope - 1) * baseline + append_row(shift, rep_vector(0, P - 1));
    return append_row(append_col(diag_matrix(rep_vector(slope, P)), -bias),
                      append_col(rep_row_vector(0, P), 1));
  }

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
  vector[Q - 1] baseline;  // the coefficients of the fit that was taken out of y
  real origin;  // the response at which `shift` is measured
  vector[2] intercept_range;  // of the uniform prior on gamma0
  vector[2] slope_range;  // and on gamma1
  vector[2] shift_range;  // what those two allow
  // From a pilot fit. These change the speed, never the posterior.
  vector[5] pilot_centre;
  vector<lower=0>[5] pilot_scale;
  real<lower=0> survey_units;
  real survey_log_variance;
  vector[M] nonprob_log_variance;
  vector<lower=0>[M] nonprob_squares;  // weighted sums of squared errors
}
parameters {
  real<offset=pilot_centre[1], multiplier=pilot_scale[1]> log_ratio;  // area variance over error variance
  real<offset=pilot_centre[2], multiplier=pilot_scale[2]> logit_mean;  // of the discounts
  real<offset=pilot_centre[3], multiplier=pilot_scale[3]> log_shape_excess;  // of the smaller beta shape, over 1
  real variance_raw;
  vector[M] discount_raw;
  real<offset=pilot_centre[4], multiplier=pilot_scale[4]> shift_logit;  // of its place in its range
  real<offset=pilot_centre[5], multiplier=pilot_scale[5]> slope_logit;
}
transformed parameters {
  real discount_mean = inv_logit(logit_mean);  // theta
  // The sum of the beta shapes, (1 - gamma) / gamma. The paper's bounds say that both exceed 1.
  real concentration = (1 + exp(log_shape_excess)) / fmin(discount_mean, 1 - discount_mean);
  real log_variance;
  vector[M] logit_discount;
  real log_jacobian;
  {
    // The variance, and then each discount, is placed by an approximation to its conditional
    // posterior. That leaves no funnel, whether the prior or the data pin the discounts down.
    real first = discount_mean * concentration;
    real second = concentration - first;
    vector[2] guess = log_variance_guess(first, second, survey_units, survey_log_variance,
                                         nonprob_units, nonprob_log_variance);
    matrix[M, 2] placed;
    log_variance = guess[1] + guess[2] * variance_raw;
    placed = discount_logits(discount_raw, first + 0.5 * nonprob_units, second,
                             (0.5 * exp(-log_variance)) * nonprob_squares);
    logit_discount = col(placed, 1);
    log_jacobian = log(guess[2]) + sum(log(col(placed, 2)));
  }
  // The data pin down the bias at the origin, gamma0 + (gamma1 - 1) origin, far better than gamma0.
  // So that shift is sampled, and then gamma1 within the range that keeps gamma0 within its own.
  real shift = shift_range[1] + (shift_range[2] - shift_range[1]) * inv_logit(shift_logit);
  vector[2] slope_edges = 1 + (shift - intercept_range) / origin;
  real least_slope = fmax(slope_range[1], fmin(slope_edges[1], slope_edges[2]));
  real slope_room = fmin(slope_range[2], fmax(slope_edges[1], slope_edges[2])) - least_slope;
  real slope = least_slope + slope_room * inv_logit(slope_logit);
}
model {
  vector[M] discount = inv_logit(logit_discount);
  matrix[Q, Q] to_survey = structural_map(shift, slope, baseline);
  matrix[Q, Q] cross = survey_cross + to_survey' * to_matrix(nonprob_cross * discount, Q, Q) * to_survey;
  matrix[M, Q] totals = survey_totals + scale_rows(slope * discount, nonprob_totals * to_survey);
  vector[M] precision = col(totals, 1) + exp(-log_ratio);
  matrix[Q, Q] root = symmetric_root(absorb_effects(cross, totals, precision));
  log_ratio ~ logistic(0, 1);  // a uniform correlation within areas
  target += -0.5 * (M * log_ratio + sum(log(precision)));
  // Flat in theta and gamma.
  target += log(fmax(discount_mean, 1 - discount_mean)) + log_shape_excess - 2 * log1p(concentration);
  // Beta priors, on the logit scale, and each discount's factor a^(n / 2) in the likelihood.
  target += dot_product(concentration + 0.5 * nonprob_units, log(discount))
            - (1 - discount_mean) * concentration * sum(logit_discount)
            - M * lbeta(discount_mean * concentration, (1 - discount_mean) * concentration);
  target += log_jacobian;
  // Flat in gamma0 and gamma1.
  shift_logit ~ logistic(0, 1);
  slope_logit ~ logistic(0, 1);
  target += log(slope_room);
  // The regression, with its coefficients integrated out.
  target += -sum(log(head(diagonal(root), Q - 1)))
            - 0.5 * (df * log_variance + square(root[Q, Q]) * exp(-log_variance));
}
generated quantities {
  real error_variance;
  vector[Q - 1] coefficients;
  {
    vector[M] discount = inv_logit(logit_discount);
    matrix[Q, Q] to_survey = structural_map(shift, slope, baseline);
    matrix[Q, Q] cross = survey_cross + to_survey' * to_matrix(nonprob_cross * discount, Q, Q) * to_survey;
    matrix[M, Q] totals = survey_totals + scale_rows(slope * discount, nonprob_totals * to_survey);
    vector[M] precision = col(totals, 1) + exp(-log_ratio);
    matrix[Q, Q] root = symmetric_root(absorb_effects(cross, totals, precision));
    error_variance = exp(log_variance);
    coefficients = regression_coefficients(root, to_vector(normal_rng(rep_vector(0, Q - 1), sqrt(error_variance))));
  }
}
