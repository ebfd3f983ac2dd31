// sae-stan, unit family, model 'normal', written plainly.
//   y_ij = x_ij'beta + v_i + e_ij,  v_i ~ N(0, s_v),  flat priors on beta and s_v
//   e_ij ~ N(0, s_e),  p(s_e) = 1 / s_e
//   Each unit's likelihood is raised to its weight. Every s is a variance.
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
data {
  int<lower=1> N;  // sampled units
  int<lower=1> M;  // areas, sampled or not
  int<lower=1> P;  // design columns
  vector<lower=0>[P] beta_unit;  // the rough size of each coefficient
  array[N] int<lower=1, upper=M> area;
  matrix[N, P] x;
  vector[N] y;
  vector<lower=0>[N] weight;  // 1, or survey weights that add up to each area's effective sample size
  matrix[M, P] population_x;  // each area's means
  vector<lower=0>[M] population_size;  // 0 where it is not known
  vector<lower=0>[N] seen;  // the units that each stands for: its weight, or 1 in an area that was counted whole
}
parameters {
  vector<multiplier=beta_unit>[P] beta;
  real<lower=0> area_variance;
  vector<multiplier=sqrt(area_variance)>[M] area_effect;
  real<lower=0> error_variance;
}
model {
  vector[N] error = y - x * beta - area_effect[area];
  target += -log(error_variance);  // its prior
  area_effect ~ normal(0, sqrt(area_variance));
  for (j in 1:N) {
    target += weight[j] * normal_lpdf(error[j] | 0, sqrt(error_variance));
  }
}
generated quantities {
  vector[N] log_lik;
  vector[M] area_mean = population_x * beta + area_effect;
  {
    vector[N] error = y - x * beta - area_effect[area];
    vector[M] total = rep_vector(0, M);  // a finite population adds its units' errors: those seen, and fresh ones
    vector[M] unseen = population_size;
    for (j in 1:N) {
      total[area[j]] += seen[j] * error[j];
      unseen[area[j]] -= seen[j];
    }
    for (i in 1:M) {
      if (population_size[i] > 0) {
        real unseen_variance = fmax(unseen[i], 0) * error_variance;
        area_mean[i] += (total[i] + sqrt(unseen_variance) * normal_rng(0, 1)) / population_size[i];
      }
    }
    for (j in 1:N) {
      log_lik[j] = normal_lpdf(error[j] | 0, sqrt(error_variance));
    }
  }
}
