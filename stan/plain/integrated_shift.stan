// sae-stan, integrated family, model 'shift', written plainly.
//   survey:  N(y_ij | x_ij'beta + v_i, sigma^2)^w_ij
//   other sample:  N(y_ij | x_ij'beta + v_i + delta + delta_i, sigma^2 / a)^w_ij
//   delta flat,  delta_i ~ N(0, sigma^2 tau^2),  tau ~ half-t(3, 0, 0.25),  log a ~ N(0, 1)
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
  int<lower=1> N_other;  // units of the non-probability sample
  array[N_other] int<lower=1, upper=M> area_other;
  matrix[N_other, P] x_other;
  vector[N_other] y_other;
  vector<lower=0>[N_other] w_other;  // weights that add up to each area's effective sample size
  matrix[M, P] population_x;  // each area's means
}
parameters {
  vector<multiplier=beta_unit>[P] beta;
  real<lower=0> sigma;
  real<lower=0, upper=1> rho;
  vector<multiplier=sigma * sqrt(rho / (1 - rho))>[M] area_effect;
  real<multiplier=sd(y)> delta;  // the non-probability sample's overall shift
  real<lower=0> tau;
  vector<multiplier=sigma * tau>[M] area_shift;
  real<lower=0> a;  // its precision, over the survey's
}
model {
  vector[N] y_mean = x * beta + area_effect[area];
  vector[N_other] y_other_mean = x_other * beta + area_effect[area_other] + delta + area_shift[area_other];
  target += -log(sigma);  // its prior, which is 1 / sigma^2 on the variance
  area_effect ~ normal(0, sigma * sqrt(rho / (1 - rho)));
  for (j in 1:N) {
    target += w[j] * normal_lpdf(y[j] | y_mean[j], sigma);
  }
  tau ~ student_t(3, 0, 0.25);
  area_shift ~ normal(0, sigma * tau);
  a ~ lognormal(0, 1);
  for (j in 1:N_other) {
    target += w_other[j] * normal_lpdf(y_other[j] | y_other_mean[j], sigma / sqrt(a));
  }
}
generated quantities {
  vector[M] area_mean = population_x * beta + area_effect;
  vector[N] log_lik;  // of the survey's units
  for (j in 1:N) {
    log_lik[j] = normal_lpdf(y[j] | x[j] * beta + area_effect[area[j]], sigma);
  }
}
