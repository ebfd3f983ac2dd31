// sae-stan, integrated family, model 'survey-only', written plainly.
//   survey:  N(y_ij | x_ij'beta + v_i, sigma^2)^w_ij
//   v_i ~ N(0, sigma^2 rho / (1 - rho)),  rho ~ U(0, 1),  p(beta, sigma^2) = 1 / sigma^2
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
data {
  int<lower=1> M;  // areas, sampled or not
  int<lower=1> P;  // design columns whose area means are known
  vector<lower=0>[P] beta_unit;  // the rough size of each coefficient
  int<lower=1> N;  // units of the survey
  array[N] int<lower=1, upper=M> area;
  matrix[N, P] x;
  vector[N] y;
  vector<lower=0>[N] w;  // weights that add up to each area's effective sample size
  matrix[M, P] population_x;  // each area's means
}
parameters {
  vector<multiplier=beta_unit>[P] beta;
  real<lower=0> sigma;
  real<lower=0, upper=1> rho;
  vector<multiplier=sigma * sqrt(rho / (1 - rho))>[M] area_effect;
}
model {
  vector[N] y_mean = x * beta + area_effect[area];
  target += -log(sigma);  // its prior, which is 1 / sigma^2 on the variance
  area_effect ~ normal(0, sigma * sqrt(rho / (1 - rho)));
  for (j in 1:N) {
    target += w[j] * normal_lpdf(y[j] | y_mean[j], sigma);
  }
}
generated quantities {
  vector[M] area_mean = population_x * beta + area_effect;
  vector[N] log_lik;  // of the survey's units
  for (j in 1:N) {
    log_lik[j] = normal_lpdf(y[j] | x[j] * beta + area_effect[area[j]], sigma);
  }
}
