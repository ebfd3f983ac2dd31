// sae-stan, area family, model 'robust' (one-source), written plainly.
//   y_i ~ N(mu_i, V_i),  V_i known
//   mu_i ~ N(x_i'beta, sigma_0^2 + lambda_i^2 tau_0^2)
//   beta flat,  each sigma and tau ~ half-Cauchy(0, prior_scale),  each lambda ~ half-Cauchy(0, 1)
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
data {
  int<lower=1> N;  // direct estimates
  int<lower=1> M;  // areas, with an estimate or not
  int<lower=1> P;  // design columns
  matrix[M, P] x;
  array[N] int<lower=1, upper=M> area;
  vector[N] y;
  vector<lower=0>[N] sampling_variance;
  real<lower=0> prior_scale;
}
parameters {
  vector[P] beta;
  real<lower=0> sigma_area;
  real<lower=0> tau_area;
  vector<lower=0>[M] lambda_area;
  vector[M] effect_score;
}
transformed parameters {
  vector[M] area_sd = sqrt(square(sigma_area) + square(tau_area * lambda_area));
  vector[N] y_sd = sqrt(sampling_variance);
  vector[N] y_mean = x[area] * beta;
  // mu - x'beta is sampled as a score about its weighted mean given the scales. That only helps the sampler.
  vector[M] precision = inv_square(area_sd);
  vector[M] area_effect = rep_vector(0, M);
  for (j in 1:N) {
    precision[area[j]] += inv_square(y_sd[j]);
    area_effect[area[j]] += inv_square(y_sd[j]) * (y[j] - y_mean[j]);
  }
  area_effect = area_effect ./ precision + effect_score ./ sqrt(precision);
  y_mean += area_effect[area];
}
model {
  sigma_area ~ cauchy(0, prior_scale);
  tau_area ~ cauchy(0, prior_scale);
  lambda_area ~ cauchy(0, 1);
  area_effect ~ normal(0, area_sd);
  y ~ normal(y_mean, y_sd);
  target += -0.5 * sum(log(precision));  // the Jacobian from effect_score to area_effect
}
generated quantities {
  vector[N] log_lik;
  vector[M] area_mean = x * beta + area_effect;
  for (j in 1:N) {
    log_lik[j] = normal_lpdf(y[j] | y_mean[j], y_sd[j]);
  }
}
