// sae-stan, prevalence family, model 'logistic' (clustered).
// The log odds of a yes are a linear function of the covariates, plus normal effects of the area,
// of any varying factors and of any cluster. Weak priors keep the coefficients and the effects'
// SDs finite.
//
//   y_j ~ binomial(n_j, p_j), with the likelihood raised to the weight w_j
//   logit p_j = x_j'beta + v[area_j] + sum over factors k of u_k[level_jk] + c[cluster_j]
//   v ~ N(0, sd_v^2),  u_k ~ N(0, sd_k^2),  c ~ N(0, sd_c^2)
//   intercept ~ N(0, 5^2),  slopes ~ N(0, 2.5^2) on centred and scaled x,  each sd ~ half-normal(0, 1)
//
functions {
  // The binomial log likelihood, up to a constant, of cells whose logit is their pattern's plus their group's.
  // Odds multiply, so a cell costs one log and no exp. Counts may be fractional.
  real binomial_by_odds(vector pattern_logit, vector group_logit, array[] int pattern, array[] int group,
                        vector trials, vector pattern_successes, vector group_successes) {
    vector[rows(pattern_logit)] pattern_odds = exp(pattern_logit);
    vector[rows(group_logit)] group_odds = exp(group_logit);
    return dot_product(pattern_successes, pattern_logit) + dot_product(group_successes, group_logit)
           - dot_product(trials, log(1 + pattern_odds[pattern] .* group_odds[group]));
  }
}
data {
  // A cell holds the people of one cluster who share a pattern of covariates.
  int<lower=1> Q;  // columns: the design, then an indicator for each sampled level of each varying factor
  int<lower=1> S;  // SDs: of the areas, then of each varying factor, then of the clusters
  int<lower=1> M;  // sampled areas
  int<lower=1> G;  // clusters
  array[G] int<lower=1, upper=M> cluster_area;
  int<lower=1> R;  // patterns
  int<lower=1> N;  // cells
  matrix[R, Q] pattern_x;  // zero in the columns that are constant within areas
  matrix[M, Q] area_x;  // zero in the others
  array[N] int<lower=1, upper=R> pattern;
  array[N] int<lower=1, upper=G> group;  // the cell's cluster
  vector<lower=0>[N] trials;  // weighted, as the successes are
  vector<lower=0>[R] pattern_successes;
  vector<lower=0>[G] group_successes;
  vector<lower=0>[2] fixed_sd;  // the prior SDs of the intercept and of the slopes
  array[Q] int<lower=1, upper=S + 2> column_sd;  // each column's prior SD, as a position in (fixed_sd, sds)
  // From a pilot's normal approximation to the likelihood. These change the speed, never the posterior.
  vector[S] sd_centre;
  vector<lower=0>[S] sd_step;
  vector<lower=0>[S] sd_bend;  // an SD moves on the log scale below this, and linearly above
  matrix[Q, Q] within_information;  // on the coefficients, from differences within areas
  vector[Q] within_score;
  matrix[Q, Q] between_information;  // from differences between areas, for each unit of between_weight
  vector[Q] between_score;
  vector<lower=0>[M] area_precision;  // what an area's sample says of its logit
  matrix[M, Q] area_mean_x;
  vector[M] area_mean_y;
  vector<lower=0>[G] cluster_precision;
  matrix[G, Q] cluster_mean_x;
  vector[G] cluster_mean_y;
}
parameters {
  vector[S] sd_raw;
  vector[Q] coefficient_raw;
  vector[M] area_raw;
  vector[G] cluster_raw;
}
transformed parameters {
  vector[S] sds = sd_bend .* log1p_exp(sd_centre + sd_step .* sd_raw);
  vector[Q] coefficients;  // beta, then every u
  vector[M] area_effect;
  vector[G] cluster_effect;
  real log_jacobian = sum(log_inv_logit(sd_centre + sd_step .* sd_raw));
  {
    // Each block is centred and scaled by its approximate posterior given the blocks before it, with those after
    // it integrated out. Taking beta and u as one block removes the ridges among the intercept, u and v.
    vector[S + 2] prior_sds = append_row(fixed_sd, sds);
    vector[M] area_variance = inv(inv_square(sds[1]) + area_precision);
    vector[M] reliability = area_variance .* area_precision;
    real between_weight = sum(reliability) * inv_square(sds[1]);
    matrix[Q, Q] root = cholesky_decompose(add_diag(within_information + between_weight * between_information,
                                                    inv_square(prior_sds[column_sd])));
    vector[Q] whitened = mdivide_left_tri_low(root, within_score + between_weight * between_score) + coefficient_raw;
    coefficients = mdivide_right_tri_low(whitened', root)';
    area_effect = reliability .* (area_mean_y - area_mean_x * coefficients) + sqrt(area_variance) .* area_raw;
    log_jacobian += 0.5 * sum(log(area_variance)) - sum(log(diagonal(root)));
  }
  {
    vector[G] cluster_variance = inv(inv_square(sds[S]) + cluster_precision);
    vector[G] residual = cluster_mean_y - cluster_mean_x * coefficients - area_effect[cluster_area];
    cluster_effect = cluster_variance .* cluster_precision .* residual + sqrt(cluster_variance) .* cluster_raw;
    log_jacobian += 0.5 * sum(log(cluster_variance));
  }
}
model {
  vector[S + 2] prior_sds = append_row(fixed_sd, sds);
  vector[M] area_logit = area_x * coefficients + area_effect;
  target += log_jacobian;
  sds ~ std_normal();
  coefficients ~ normal(0, prior_sds[column_sd]);
  area_effect ~ normal(0, sds[1]);
  cluster_effect ~ normal(0, sds[S]);
  target += binomial_by_odds(pattern_x * coefficients, area_logit[cluster_area] + cluster_effect,
                             pattern, group, trials, pattern_successes, group_successes);
}
