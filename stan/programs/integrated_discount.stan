// sae-stan, integrated family, model 'discount'.
// Each unit's response is a linear function of its covariates, plus a normal effect shared by its
// area, plus an error. Errors are normal, with a precision in proportion to the unit's adjusted
// weight. A discount between 0 and 1 multiplies the precision of the non-probability sample. Each
// area has its own, from a common beta distribution; a single area has one with a uniform prior
// (Nandram and Rao, 2024).
//
//   survey:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / w_ij)
//   other sample:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / (a_i w_ij))
//   a_i ~ Beta(theta (1 - g) / g, (1 - theta) (1 - g) / g),  (theta, g) flat where both shapes pass 1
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
  // From a pilot fit. These change the speed, never the posterior.
  vector[3] pilot_centre;
  vector<lower=0>[3] pilot_scale;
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
}
model {
  vector[M] discount = inv_logit(logit_discount);
  matrix[Q, Q] cross = survey_cross + to_matrix(nonprob_cross * discount, Q, Q);
  matrix[M, Q] totals = survey_totals + scale_rows(discount, nonprob_totals);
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
  // The regression, with its coefficients integrated out.
  target += -sum(log(head(diagonal(root), Q - 1)))
            - 0.5 * (df * log_variance + square(root[Q, Q]) * exp(-log_variance));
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
    error_variance = exp(log_variance);
    coefficients = regression_coefficients(root, to_vector(normal_rng(rep_vector(0, Q - 1), sqrt(error_variance))));
  }
}
