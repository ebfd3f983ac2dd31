// sae-stan, area family, model 'robust', written plainly.
//   y_ij ~ N(mu_i, V_ij + sigma_j^2 + lambda_ij^2 tau_j^2),  V_ij known
//   mu_i ~ N(x_i'beta, sigma_0^2 + lambda_i^2 tau_0^2)
//   beta flat,  each sigma and tau ~ half-Cauchy(0, prior_scale),  each lambda ~ half-Cauchy(0, 1)
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
data {
  int<lower=1> N;  // direct estimates
  int<lower=1> M;  // areas, with an estimate or not
  int<lower=1> P;  // design columns
  vector<lower=0>[P] beta_unit;  // the rough size of each coefficient
  matrix[M, P] x;
  array[N] int<lower=1, upper=M> area;
  vector[N] y;
  vector<lower=0>[N] sampling_variance;  // V
  int<lower=1> J;  // sources; those with few estimates count as one
  array[N] int<lower=1, upper=J> source;
  real<lower=0> prior_scale;
}
parameters {
  vector<multiplier=beta_unit>[P] beta;
  real<lower=0> sigma_area;  // sigma_0
  real<lower=0> tau_area;  // tau_0
  vector<lower=0>[M] lambda_area;
  vector[M] effect_score;
  vector<lower=0>[J] sigma_source;  // sigma_j
  vector<lower=0>[J] tau_source;  // tau_j
  vector<lower=0>[N] lambda_source;
}
transformed parameters {
  vector[N] y_sd = sqrt(sampling_variance + square(sigma_source[source]) + square(tau_source[source] .* lambda_source));
  vector[N] y_mean = x[area] * beta;
  vector[M] area_sd = sqrt(square(sigma_area) + square(tau_area * lambda_area));
  // area_effect is mu - x'beta. Local scales trap a sampler that moves it directly, so it is written as its
  // weighted mean given the scales, plus a score. That leaves the model as it is, whatever its priors.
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
  sigma_source ~ cauchy(0, prior_scale);
  tau_source ~ cauchy(0, prior_scale);
  lambda_source ~ cauchy(0, 1);
  area_effect ~ normal(0, area_sd);
  y ~ normal(y_mean, y_sd);
  target += -0.5 * sum(log(precision));  // the Jacobian from effect_score to area_effect
}
generated quantities {
  vector[N] log_lik;
  vector[M] mu = x * beta + area_effect;
  vector[M] area_mean = mu;
  for (j in 1:N) {
    log_lik[j] = normal_lpdf(y[j] | y_mean[j], y_sd[j]);
  }
}
