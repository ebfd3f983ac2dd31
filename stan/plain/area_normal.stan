// sae-stan, area family, model 'normal', written plainly.
//   y_ij ~ N(theta_ij, V_ij),  V_ij known
//   theta_ij ~ N(mu_i, lambda_ij^2 tau_source^2)
//   mu_i ~ N(x_i'beta, lambda_i^2 tau_area^2)
//   beta flat,  each tau ~ half-Cauchy(0, prior_scale),  every lambda = 1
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
  vector<multiplier=tau_area>[M] area_effect;  // mu - x'beta
  real<lower=0> tau_source;
}
transformed parameters {
  // Summing each theta out adds its variance to that of its estimate.
  vector[N] y_sd = sqrt(sampling_variance + square(tau_source));
  vector[N] y_mean = x[area] * beta + area_effect[area];
}
model {
  tau_area ~ cauchy(0, prior_scale);
  tau_source ~ cauchy(0, prior_scale);
  area_effect ~ normal(0, tau_area);
  y ~ normal(y_mean, y_sd);
}
generated quantities {
  vector[N] log_lik;
  vector[M] mu = x * beta + area_effect;
  vector[M] area_mean = mu;
  for (j in 1:N) {
    log_lik[j] = normal_lpdf(y[j] | y_mean[j], y_sd[j]);
  }
}
