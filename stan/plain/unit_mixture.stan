// sae-stan, unit family, model 'mixture', written plainly.
//   y_ij = x_ij'beta + v_i + e_ij,  v_i ~ N(0, s_v),  flat priors on beta and s_v
//   e_ij ~ p N(0, s_1) + (1 - p) N(0, s_2),  p(s_1, s_2) = 1 / (s_1 + s_2)^2,  p ~ U(1/2, 1)
//   Each unit's likelihood is raised to its weight. Every s is a variance.
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
functions {
  // The log density of an error, with the indicator of its component summed out.
  real two_normals(real error, real share, real first_variance, real second_variance) {
    return log_sum_exp(log(share) + normal_lpdf(error | 0, sqrt(first_variance)),
                       log1m(share) + normal_lpdf(error | 0, sqrt(second_variance)));
  }
}
data {
  int<lower=1> N;  // sampled units
  int<lower=1> M;  // areas, sampled or not
  int<lower=1> P;  // design columns
  vector<lower=0>[P] beta_unit;  // the rough size of each coefficient
  array[N] int<lower=1, upper=M> area;
  matrix[N, P] x;
  vector[N] y;
  vector<lower=0>[N] weight;  // 1, or survey weights that add up to each area's effective sample size
  real<lower=0> variance_floor;  // that of rounding y, which keeps a component off tied responses
  matrix[M, P] population_x;  // each area's means
  vector<lower=0>[M] population_size;  // 0 where it is not known
  vector<lower=0>[N] seen;  // the units that each stands for: its weight, or 1 in an area that was counted whole
}
parameters {
  vector<multiplier=beta_unit>[P] beta;
  real<lower=0> area_variance;
  vector<multiplier=sqrt(area_variance)>[M] area_effect;
  // The paper tells the components apart by p > 1/2. Telling them apart by their variances gives the same model.
  real<lower=variance_floor> narrow_variance;
  real<lower=narrow_variance> wide_variance;
  real<lower=0, upper=1> narrow_share;
}
model {
  vector[N] error = y - x * beta - area_effect[area];
  target += -2 * log(narrow_variance + wide_variance);  // the prior of the two variances
  area_effect ~ normal(0, sqrt(area_variance));
  for (j in 1:N) {
    target += weight[j] * two_normals(error[j], narrow_share, narrow_variance, wide_variance);
  }
}
generated quantities {
  vector[N] log_lik;
  vector[M] area_mean = population_x * beta + area_effect;
  {
    vector[N] error = y - x * beta - area_effect[area];
    real error_variance = narrow_share * narrow_variance + (1 - narrow_share) * wide_variance;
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
      log_lik[j] = two_normals(error[j], narrow_share, narrow_variance, wide_variance);
    }
  }
}
