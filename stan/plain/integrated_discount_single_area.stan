// sae-stan, integrated family, model 'discount' (single-area), written plainly.
//   survey:  y_j ~ N(x_j'beta, sigma^2 / w_j)
//   other sample:  y_j ~ N(x_j'beta, sigma^2 / (a w_j))
//   a ~ U(0, 1),  p(beta, sigma^2) = 1 / sigma^2
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
data {
  int<lower=1, upper=1> M;  // areas
  int<lower=1> P;  // design columns
  vector<lower=0>[P] beta_unit;  // the rough size of each coefficient
  int<lower=1> N;  // units of the survey
  matrix[N, P] x;
  vector[N] y;
  vector<lower=0>[N] w;  // weights that add up to each area's effective sample size
  int<lower=1> N_other;  // units of the non-probability sample
  matrix[N_other, P] x_other;
  vector[N_other] y_other;
  vector<lower=0>[N_other] w_other;  // weights that add up to each area's effective sample size
  matrix[M, P] population_x;  // each area's means
  vector<lower=0>[M] inverse_size;  // 1 over the sum of the survey's weights, or 0 with no sample
}
parameters {
  vector<multiplier=beta_unit>[P] beta;
  real<lower=0> sigma;
  real<lower=0, upper=1> a;  // the discount
}
model {
  target += -log(sigma);  // its prior, which is 1 / sigma^2 on the variance
  y ~ normal(x * beta, sigma ./ sqrt(w));
  y_other ~ normal(x_other * beta, sigma ./ sqrt(a * w_other));
}
generated quantities {
  vector[M] area_mean = population_x * beta;
  vector[N] log_lik;  // of the survey's units
  for (i in 1:M) {
    area_mean[i] += sigma * sqrt(inverse_size[i]) * normal_rng(0, 1);  // the mean error of the area's people
  }
  for (j in 1:N) {
    log_lik[j] = normal_lpdf(y[j] | x[j] * beta, sigma / sqrt(w[j]));
  }
}
