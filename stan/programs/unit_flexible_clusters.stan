// sae-stan, unit family, model 'flexible' (clusters).
// Each area has its own level, its own slope on the prediction from the covariates, and its own
// spread, all drawn towards those of the other areas. Errors follow Johnson's (1949) S_U law,
// which may be skewed and long-tailed, and has the normal as its limit. If clusters are named,
// each has a normal effect too.
//
//   y_ikj = level_i + slope_i (x_ikj - xbar_i)'beta + spread_i (u_ik + e_ikj),  u_ik ~ N(0, s_u)
//   level_i ~ N(xbar_i'beta, s_v),  slope_i ~ N(1 + trend level_i, s_b),  spread_i = sigma exp(2 tanh(h_i / 2))
//   h_i ~ N(0, s_h),  e = (sinh(tail z + skew) - sinh(skew)) / (cosh(skew) sinh(tail)),  z ~ N(0, 1)
//   With y standardised and x whitened, each beta but the intercept ~ N(0, 10^2), and trend ~ N(0, 0.5^2).
//   tail / 1.5 ~ Beta(2, 4),  skew ~ N(0, 0.5^2),  s_v and log sigma flat,  s_b and s_h exponential with mean 0.1
//   s_u exponential with mean 2
//
functions {
  // An SD that is linear in `raw` above `bend`, and moves on the log scale below it. On the log
  // scale alone, an SD that the data cannot tell from zero meets a steep wall.
  real soft_sd(real raw, real bend) {
    return bend * log1p_exp(1 + raw);
  }

  // N(0, sd^2) effects, each centred and scaled as if it had been seen once, as `guess`, with this precision.
  vector guided_effects(vector raw, real sd, vector guess, vector precision) {
    vector[rows(raw)] variance_left = inv(inv_square(sd) + precision);
    return variance_left .* precision .* guess + sqrt(variance_left) .* raw;
  }

  // The log prior of guided effects, up to a constant, with the Jacobian from their raw values.
  real guided_log_prior(vector effect, real sd, vector precision) {
    return -0.5 * (dot_self(effect) / square(sd) + sum(log1p(square(sd) * precision)));
  }

  // An exponential prior on the square of a soft SD, up to a constant, with the Jacobian from `raw`.
  real soft_sd_log_prior(real raw, real bend, real mean_variance) {
    return log(soft_sd(raw, bend)) - square(soft_sd(raw, bend)) / mean_variance + log_inv_logit(1 + raw);
  }

  // The weighted sum of the errors' log densities under Johnson's S_U law, each less log(2 pi) / 2.
  real johnson_log_density(vector error, vector weight, real tail_weight, real skew) {
    real stretch = cosh(skew) * sinh(tail_weight);
    vector[rows(error)] stretched = sinh(skew) + stretch * error;
    vector[rows(error)] root = sqrt(1 + square(stretched));
    return sum(weight) * log(stretch / tail_weight) - dot_product(weight, log(root))
           - (0.5 / square(tail_weight)) * dot_product(weight, square(log(stretched + root) - skew));
  }
}
data {
  int<lower=1> M;  // sampled areas
  int<lower=1> P;  // design columns; the first is the intercept
  int<lower=1> N;  // units
  array[N] int<lower=1, upper=M> area;
  matrix[M, P] area_x;  // xbar
  matrix[N, P] within_x;  // x - xbar
  vector[N] y;
  vector<lower=0>[N] weight;  // likelihood exponents
  int<lower=1> K;  // sampled clusters
  array[N] int<lower=1, upper=K> cluster;
  array[K] int<lower=1, upper=M> cluster_area;
  // From a pilot fit. These change the speed, never the posterior.
  vector[P] coefficient_centre;
  matrix[P, P] coefficient_root;
  real<lower=0> area_sd_centre;
  real<lower=0> sigma_centre;
  real<lower=0> slope_bend;
  real<lower=0> spread_bend;
  real<lower=0> tail_bend;
  vector[M] sample_y;  // robust means in each area
  matrix[M, P] sample_within_x;
  vector[M] slope_guess;
  vector[M] log_spread_guess;
  vector<lower=0>[M] level_count;  // what an area's units say about its level, if its spread is 1
  vector<lower=0>[M] slope_count;
  vector<lower=0>[M] spread_precision;
  real<lower=0> cluster_bend;
  vector[K] cluster_y;  // robust means in each cluster
  matrix[K, P] cluster_within_x;
  vector<lower=0>[K] cluster_count;
}
transformed data {
  real most_tail = 1.5;
  real count = sum(weight);
}
parameters {
  vector[P] coefficient_raw;
  real area_sd_raw;
  real slope_sd_raw;
  real spread_sd_raw;
  real sigma_raw;
  real tail_raw;
  real skew_raw;
  real trend_raw;
  vector[M] level_raw;
  vector[M] slope_raw;
  vector[M] spread_raw;
  real cluster_sd_raw;
  vector[K] cluster_raw;
}
transformed parameters {
  vector[P] coefficients = coefficient_centre + coefficient_root * coefficient_raw;
  real area_sd = area_sd_centre * exp(area_sd_raw / sqrt(M));
  real slope_sd = soft_sd(slope_sd_raw, slope_bend);
  real spread_sd = soft_sd(spread_sd_raw, spread_bend);
  real sigma = sigma_centre * exp(sigma_raw * sqrt(1 / count + 0.05 / M));
  real tail_weight = most_tail * tanh(soft_sd(tail_raw, tail_bend) / most_tail);
  real skew_scale = inv_sqrt(4 + count * square(tail_weight));  // errors near the normal say little of the skew
  real skew = skew_scale * skew_raw;
  real slope_trend = 0.2 * trend_raw;
  // Each effect is centred and scaled by a normal guess at its posterior, given those before it.
  vector[M] spread_effect = guided_effects(spread_raw, spread_sd, log_spread_guess - log(sigma), spread_precision);
  vector[M] area_effect;
  vector[M] slope_effect;
  real cluster_sd = soft_sd(cluster_sd_raw, cluster_bend);
  vector[K] cluster_effect;
  {
    vector[M] spread = sigma * exp(2 * tanh(spread_effect / 2));
    vector[M] level = area_x * coefficients;
    area_effect = guided_effects(level_raw, area_sd, sample_y - level - sample_within_x * coefficients,
                                 level_count ./ square(spread));
    level += area_effect;
    slope_effect = guided_effects(slope_raw, slope_sd, slope_guess - 1 - slope_trend * level,
                                  slope_count ./ square(spread));
    {
      vector[M] slope = 1 + slope_trend * level + slope_effect;
      vector[K] residual = cluster_y - level[cluster_area] - slope[cluster_area] .* (cluster_within_x * coefficients);
      cluster_effect = guided_effects(cluster_raw, cluster_sd, residual ./ spread[cluster_area], cluster_count);
    }
  }
}
model {
  vector[M] spread = sigma * exp(2 * tanh(spread_effect / 2));
  vector[M] level = area_x * coefficients + area_effect;
  vector[M] slope = 1 + slope_trend * level + slope_effect;
  vector[M] inverse_spread = inv(spread);
  vector[N] error = (y - level[area] - slope[area] .* (within_x * coefficients)) .* inverse_spread[area]
                    - cluster_effect[cluster];
  // Each prior carries the Jacobian from its raw value.
  target += -0.5 * (dot_self(coefficients) - square(coefficients[1])) / 100;
  target += 2 * log(area_sd) + guided_log_prior(area_effect, area_sd, level_count ./ square(spread));
  target += soft_sd_log_prior(slope_sd_raw, slope_bend, 0.1)
            + guided_log_prior(slope_effect, slope_sd, slope_count ./ square(spread));
  target += soft_sd_log_prior(spread_sd_raw, spread_bend, 0.1)
            + guided_log_prior(spread_effect, spread_sd, spread_precision);
  target += soft_sd_log_prior(cluster_sd_raw, cluster_bend, 2)
            + guided_log_prior(cluster_effect, cluster_sd, cluster_count);
  target += log(tail_weight) + 4 * log(most_tail - tail_weight) + log(most_tail + tail_weight)
            + log_inv_logit(1 + tail_raw);
  target += -2 * square(skew) + log(skew_scale) - 2 * square(slope_trend);
  target += dot_product(weight, log(inverse_spread)[area]) + johnson_log_density(error, weight, tail_weight, skew);
}
