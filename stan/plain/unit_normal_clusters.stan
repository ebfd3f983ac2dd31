// sae-stan, unit family, model 'normal' (clusters), written plainly.
//   y_ikj = x_ikj'beta + v_i + u_ik + e_ikj,  for unit j of cluster k in area i
//   v_i ~ N(0, s_v),  u_ik ~ N(0, s_u),  flat priors on beta, s_v and s_u
//   e_ikj ~ N(0, s_e),  p(s_e) = 1 / s_e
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
  int<lower=1> K;  // sampled clusters
  array[N] int<lower=1, upper=K> cluster;
  matrix[M, P] population_x;  // each area's means
  vector<lower=0>[M] population_size;  // 0 where it is not known
  vector<lower=0>[N] seen;  // the units that each stands for: its weight, or 1 in an area that was counted whole
  array[K] int<lower=1, upper=M> cluster_area;
  vector[K] cluster_unseen;  // the other units of each sampled cluster, where a census names them
  vector<lower=0>[M] squared_sizes;  // summed over the area's other clusters
}
parameters {
  vector<multiplier=beta_unit>[P] beta;
  real<lower=0> area_variance;
  vector<multiplier=sqrt(area_variance)>[M] area_effect;
  real<lower=0> cluster_variance;
  vector<multiplier=sqrt(cluster_variance)>[K] cluster_effect;
  real<lower=0> error_variance;
}
model {
  vector[N] error = y - x * beta - area_effect[area] - cluster_effect[cluster];
  target += -log(error_variance);  // its prior
  area_effect ~ normal(0, sqrt(area_variance));
  cluster_effect ~ normal(0, sqrt(cluster_variance));
  for (j in 1:N) {
    target += weight[j] * normal_lpdf(error[j] | 0, sqrt(error_variance));
  }
}
generated quantities {
  vector[N] log_lik;
  vector[M] area_mean = population_x * beta + area_effect;
  {
    vector[N] error = y - x * beta - area_effect[area] - cluster_effect[cluster];
    vector[M] total = rep_vector(0, M);  // a finite population adds its units' errors: those seen, and fresh ones
    vector[M] unseen = population_size;
    for (j in 1:N) {
      total[area[j]] += seen[j] * (error[j] + cluster_effect[cluster[j]]);
      unseen[area[j]] -= seen[j];
    }
    for (k in 1:K) {
      total[cluster_area[k]] += cluster_unseen[k] * cluster_effect[k];
    }
    for (i in 1:M) {
      if (population_size[i] > 0) {
        real unseen_variance = fmax(unseen[i], 0) * error_variance + squared_sizes[i] * cluster_variance;
        area_mean[i] += (total[i] + sqrt(unseen_variance) * normal_rng(0, 1)) / population_size[i];
      }
    }
    for (j in 1:N) {
      log_lik[j] = normal_lpdf(error[j] | 0, sqrt(error_variance));
    }
  }
}
