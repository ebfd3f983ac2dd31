// sae-stan, integrated family, model 'discount', written plainly.
//   survey:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / w_ij)
//   other sample:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / (a_i w_ij))
//   a_i ~ Beta(theta (1 - g) / g, (1 - theta) (1 - g) / g),  (theta, g) flat where both shapes pass 1
//   v_i ~ N(0, sigma^2 rho / (1 - rho)),  rho ~ U(0, 1),  p(beta, sigma^2) = 1 / sigma^2
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
data {
  int<lower=1> M;  // areas
  int<lower=1> P;  // design columns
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
  vector<lower=0>[M] inverse_size;  // 1 over the sum of the survey's weights, or 0 with no sample
}
parameters {
  vector<multiplier=beta_unit>[P] beta;
  real<lower=0> sigma;
  real<lower=0, upper=1> rho;
  vector<multiplier=sigma * sqrt(rho / (1 - rho))>[M] area_effect;
  real<lower=0, upper=1.0 / 3> g;
  real<lower=g / (1 - g), upper=(1 - 2 * g) / (1 - g)> theta;
  vector<offset=logit(theta), multiplier=sqrt(g / (theta * (1 - theta)))>[M] logit_a;
}
transformed parameters {
  vector[M] a = inv_logit(logit_a);  // the discounts
}
model {
  target += -log(sigma);  // its prior, which is 1 / sigma^2 on the variance
  area_effect ~ normal(0, sigma * sqrt(rho / (1 - rho)));
  a ~ beta(theta * (1 - g) / g, (1 - theta) * (1 - g) / g);
  target += sum(log(a) + log1m(a));  // the Jacobian from logit_a to a
  y ~ normal(x * beta + area_effect[area], sigma ./ sqrt(w));
  y_other ~ normal(x_other * beta + area_effect[area_other], sigma ./ sqrt(a[area_other] .* w_other));
}
generated quantities {
  vector[M] area_mean = population_x * beta + area_effect;
  vector[N] log_lik;  // of the survey's units
  for (i in 1:M) {
    area_mean[i] += sigma * sqrt(inverse_size[i]) * normal_rng(0, 1);  // the mean error of the area's people
  }
  for (j in 1:N) {
    log_lik[j] = normal_lpdf(y[j] | x[j] * beta + area_effect[area[j]], sigma / sqrt(w[j]));
  }
}
