// sae-stan, area family, model 'horseshoe' (one-source), written plainly.
//   y_i ~ N(mu_i, V_i),  V_i known
//   mu_i ~ N(x_i'beta, lambda_i^2 tau_area^2)
//   beta flat,  each tau ~ half-Cauchy(0, prior_scale),  lambda ~ half-Cauchy(0, 1)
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
  real<lower=0> prior_scale;
}
parameters {
  vector<multiplier=beta_unit>[P] beta;
  real<lower=0> tau_area;
  vector<lower=0>[M] lambda_area;
  vector[M] effect_score;
}
transformed parameters {
  vector[N] y_sd = sqrt(sampling_variance);
  vector[N] y_mean = x[area] * beta;
  vector[M] area_sd = tau_area * lambda_area;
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
  tau_area ~ cauchy(0, prior_scale);
  lambda_area ~ cauchy(0, 1);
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
