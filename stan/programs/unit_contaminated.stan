// sae-stan, unit family, model 'contaminated'.
// Each unit's response is a linear function of its covariates, plus a normal effect shared by its
// area, plus an error. The coefficients and the variance of the area effects have flat priors.
// Errors come from two normal components, and the one with the larger variance holds the outliers
// (Chakraborty, Datta and Mandal, 2019).
//
//   y_ij = x_ij'beta + v_i + e_ij,  v_i ~ N(0, s_v),  flat priors on beta and s_v
//   e_ij ~ p N(0, s_1) + (1 - p) N(0, s_2),  p(s_1, s_2) = 1 / s_2^2 on s_1 < s_2,  p ~ U(0, 1)
//   Each unit's likelihood is raised to its weight. Every s is a variance.
//
// The draws then go through sae_stan.families.unit.moves, which repeats these priors.
//
functions {
  // The weighted sum of the errors' log densities under p N(0, narrow) + (1 - p) N(0, wide), each less
  // log(2 pi) / 2. The component indicators are summed out. The wide density is factored out of each
  // term, so that nothing overflows.
  real scale_mixture_log_density(vector error, vector weight, real logit_p, real narrow, real wide) {
    vector[rows(error)] squared = square(error);
    real wide_odds = exp(-logit_p) * sqrt(narrow / wide);
    return sum(weight) * (log_inv_logit(logit_p) - 0.5 * log(narrow))
           - (0.5 / wide) * dot_product(weight, squared)
           + dot_product(weight, log(wide_odds + exp((0.5 / wide - 0.5 / narrow) * squared)));
  }
}
data {
  int<lower=1> M;  // sampled areas
  int<lower=1> P;  // design columns
  int<lower=1> N;  // units
  array[N] int<lower=1, upper=M> area;
  matrix[N, P] x;
  vector[N] y;
  vector<lower=0>[N] weight;  // likelihood exponents
  real<lower=0> variance_floor;  // keeps the narrow component off tied responses
  // From a pilot fit. These change the speed, never the posterior.
  vector[P] coefficient_centre;
  matrix[P, P] coefficient_root;
  vector[4] scale_centre;
  matrix[4, 4] scale_root;
  vector<lower=0>[M] area_precision;  // what an area's units say about its effect
  matrix[M, P] area_x;  // robust means
  vector[M] area_y;
}
transformed data {
  matrix[N, P + 1] both = append_col(x, y);
}
parameters {
  vector[P] coefficient_raw;
  vector[4] scale_raw;
  vector[M] effect_raw;
}
transformed parameters {
  vector[P] coefficients = coefficient_centre + coefficient_root * coefficient_raw;
  // The log area variance; then the mean log error variance, which the data pin down even when
  // they cannot tell the components apart; the gap between the components; the narrow one's logit.
  vector[4] scales = scale_centre + scale_root * scale_raw;
  real area_variance = exp(scales[1]);
  real p_narrow = inv_logit(scales[4]);
  real log_gap = log1p_exp(scales[3]);  // positive, which orders the components
  real log_narrow_excess = scales[2] - (1 - p_narrow) * log_gap;
  real narrow_variance = variance_floor + exp(log_narrow_excess);
  real wide_variance = variance_floor + exp(log_narrow_excess + log_gap);
  // Each effect is centred and scaled by the normal approximation to its conditional posterior.
  vector[M] effect_variance = inv(inv(area_variance) + area_precision);
  vector[M] area_effect = effect_variance .* area_precision .* (area_y - area_x * coefficients)
                          + sqrt(effect_variance) .* effect_raw;
}
model {
  // The Jacobian, from the raw values to the variances, the mixing weight and the effects.
  target += scales[1] + 2 * log_narrow_excess + log_gap + log_inv_logit(scales[3])
            + log_inv_logit(scales[4]) + log1m_inv_logit(scales[4]) + 0.5 * sum(log(effect_variance));
  target += -2 * log(wide_variance);  // 1 / s2^2 on s1 < s2
  target += -0.5 * (M * scales[1] + dot_self(area_effect) / area_variance);
  target += scale_mixture_log_density(both * append_row(-coefficients, 1) - area_effect[area], weight,
                                      scales[4], narrow_variance, wide_variance);
}
