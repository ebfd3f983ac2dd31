// sae-stan, integrated family, model 'three-component'.
// Each unit's response is a linear function of its covariates, plus a normal effect shared by its
// area, plus an error. Errors come from three normal components: ordinary, mild outliers and
// severe outliers. Adjusted weights multiply their precisions, as does one discount in the non-
// probability sample (Nandram and Rao, 2024, Section 5.2.1).
//
//   y_ij = x_ij'beta + v_i + e_ij / sqrt(a w_ij),  with a = 1 in the survey, and a ~ U(0, 1) in the other
//   e_ij ~ (1 - p - q) N(0, r g sigma^2) + p N(0, g sigma^2) + q N(0, sigma^2)
//   (p, q) flat on q < p and p + q < 1,  r and g ~ U(0, 1)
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

  // Each error's log density under a mixture of three centred normals, less log(2 pi) / 2. `squared`
  // holds the squared errors. The third component must be the widest, so that nothing overflows.
  vector three_component_terms(vector squared, vector log_share, vector log_variance) {
    vector[3] height = log_share - 0.5 * log_variance;
    vector[3] decay = 0.5 * exp(-log_variance);
    return height[3] - decay[3] * squared
           + log1p(exp(height[1] - height[3] - (decay[1] - decay[3]) * squared)
                   + exp(height[2] - height[3] - (decay[2] - decay[3]) * squared));
  }
}
data {
  int<lower=1> M;  // sampled areas
  int<lower=1> P;  // design columns
  int<lower=1> N;  // units of both samples
  array[N] int<lower=1, upper=M> area;
  matrix[N, P] x;
  vector[N] y;
  vector<lower=0>[N] survey_weight;  // adjusted; zero for units of the other sample
  vector<lower=0>[N] nonprob_weight;
  int<lower=1> nonprob_units;
  // From a pilot fit. These change the speed, never the posterior.
  vector[3] pilot_centre;
  vector<lower=0>[3] pilot_scale;
  vector<lower=0>[M] area_precision;  // what an area's units say about its effect
  matrix[M, P + 1] area_means;  // robust means of (x, y)
  matrix[P + 1, P + 1] within_cross;  // cross products of (x, y) about those means
}
parameters {
  real<offset=pilot_centre[1], multiplier=pilot_scale[1]> log_area_variance;
  real<offset=pilot_centre[2], multiplier=pilot_scale[2]> logit_discount;
  // The mean log variance over all units, which the data pin down whatever the components are.
  real<offset=pilot_centre[3], multiplier=pilot_scale[3]> log_level;
  real<lower=0, upper=1> outlier_share;  // p + q
  real<lower=0, upper=0.5> severe_fraction;  // q / (p + q)
  real<lower=0, upper=1> ordinary_to_mild;  // ratios of variances
  real<lower=0, upper=1> mild_to_severe;
  vector[P] coefficient_raw;
  vector[M] effect_raw;
}
transformed parameters {
  vector[3] share = [1 - outlier_share, outlier_share * (1 - severe_fraction), outlier_share * severe_fraction]';
  vector[3] log_variance;
  vector[P] coefficients;
  vector[M] area_effect;
  real log_jacobian;
  {
    vector[3] log_relative = [log(ordinary_to_mild * mild_to_severe), log(mild_to_severe), 0]';
    // Coefficients and effects are placed by the normal approximation to their conditional posterior.
    matrix[P + 1, P + 1] root = nested_error_root(within_cross, area_means, area_precision, exp(log_area_variance));
    vector[M] effect_variance = inv(exp(-log_area_variance) + area_precision);
    log_variance = log_level + log_inv_logit(logit_discount) * nonprob_units / N
                   + log_relative - dot_product(share, log_relative);
    coefficients = regression_coefficients(root, coefficient_raw);
    area_effect = effect_variance .* area_precision .* (area_means * append_row(-coefficients, 1))
                  + sqrt(effect_variance) .* effect_raw;
    log_jacobian = 0.5 * sum(log(effect_variance)) - sum(log(head(diagonal(root), P)));
  }
}
model {
  vector[N] squared = (survey_weight + inv_logit(logit_discount) * nonprob_weight)
                      .* square(y - x * coefficients - area_effect[area]);
  target += log_jacobian + log(outlier_share);  // flat in p and q
  logit_discount ~ logistic(0, 1);  // a uniform discount
  log_area_variance ~ logistic(log_variance[3], 1);  // a uniform correlation, against the widest component
  target += -0.5 * (M * log_area_variance + dot_self(area_effect) * exp(-log_area_variance));
  target += 0.5 * nonprob_units * log_inv_logit(logit_discount)
            + sum(three_component_terms(squared, log(share), log_variance));
}
