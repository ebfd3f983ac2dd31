// sae-stan, prevalence family, model 'logistic' (clustered), written plainly.
//   y_j ~ binomial(n_j, p_j), with the likelihood raised to the weight w_j
//   logit p_j = x_j'beta + v[area_j] + sum over factors k of u_k[level_jk] + c[cluster_j]
//   v ~ N(0, sd_v^2),  u_k ~ N(0, sd_k^2),  c ~ N(0, sd_c^2)
//   intercept ~ N(0, 5^2),  slopes ~ N(0, 2.5^2) on centred and scaled x,  each sd ~ half-normal(0, 1)
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
functions {
  // The binomial log likelihood less its coefficient, which takes fractional counts too.
  vector binomial_terms(vector successes, vector trials, vector log_odds) {
    return successes .* log_odds - trials .* log1p_exp(log_odds);
  }
}
data {
  int<lower=1> N;  // rows of the sample
  int<lower=1> M;  // areas, sampled or not
  int<lower=1> P;  // design columns, the intercept first
  array[N] int<lower=1, upper=M> area;
  matrix[N, P] x;
  vector<lower=0>[N] trials;
  vector<lower=0>[N] successes;
  vector<lower=0>[N] weight;  // 1, or survey weights that add up to each area's effective sample size
  vector[P] x_mean;
  vector<lower=0>[P] x_scale;  // the range of a column with two values, and two SDs of any other
  int<lower=1> K;  // sampled clusters
  array[N] int<lower=1, upper=K> cluster;
  int<lower=1> C;  // cells of the population
  array[C] int<lower=1, upper=M> cell_area;
  matrix[C, P] cell_x;
  vector[C] unseen;  // its people, less the weights of its respondents
  array[C] int<lower=0> drawn;  // that number rounded up, or 0 to take the model's rate as it is
  vector[M] seen_cases;  // weighted
  vector[M] population_size;
}
parameters {
  vector<multiplier=inv(x_scale)>[P] beta;
  real<lower=0> area_sd;
  vector<multiplier=area_sd>[M] area_effect;
  real<lower=0> cluster_sd;
  vector<multiplier=cluster_sd>[K] cluster_effect;
}
model {
  vector[N] log_odds = x * beta + area_effect[area] + cluster_effect[cluster];
  target += normal_lpdf(dot_product(x_mean, beta) | 0, 5);  // the log odds of the average respondent
  for (p in 2:P) {
    beta[p] ~ normal(0, 2.5 / x_scale[p]);
  }
  area_sd ~ normal(0, 1);
  area_effect ~ normal(0, area_sd);
  cluster_sd ~ normal(0, 1);
  cluster_effect ~ normal(0, cluster_sd);
  target += dot_product(weight, binomial_terms(successes, trials, log_odds));
}
generated quantities {
  vector[N] log_lik = binomial_terms(successes, trials, x * beta + area_effect[area] + cluster_effect[cluster]);
  vector[M] area_mean = seen_cases ./ population_size;
  {
    vector[C] log_odds = cell_x * beta + area_effect[cell_area];
    vector[41] z = linspaced_vector(41, -6, 6);  // an area holds many clusters, so its rate is an average over them
    for (c in 1:C) {
      real rate = dot_product(softmax(-0.5 * square(z)), inv_logit(log_odds[c] + cluster_sd * z));
      real share = drawn[c] > 0 ? 1.0 * binomial_rng(drawn[c], rate) / drawn[c] : rate;
      area_mean[cell_area[c]] += unseen[c] * share / population_size[cell_area[c]];
    }
  }
}
