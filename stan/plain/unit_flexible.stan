// sae-stan, unit family, model 'flexible', written plainly.
//   y_ij = level_i + slope_i (x_ij - xbar_i)'beta + spread_i e_ij,  xbar_i the population's means
//   level_i ~ N(xbar_i'beta, s_v),  slope_i ~ N(1 + trend level_i, s_b),  spread_i = sigma exp(2 tanh(h_i / 2))
//   h_i ~ N(0, s_h),  e = (sinh(tail z + skew) - sinh(skew)) / (cosh(skew) sinh(tail)),  z ~ N(0, 1)
//   With y standardised and x whitened, each beta but the intercept ~ N(0, 10^2), and trend ~ N(0, 0.5^2).
//   tail / 1.5 ~ Beta(2, 4),  skew ~ N(0, 0.5^2),  s_v and log sigma flat,  s_b and s_h exponential with mean 0.1
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
functions {
  vector johnson_terms(vector error, vector spread, real tail_weight, real skew) {  // the errors' log densities
    vector[rows(error)] unit = spread / (cosh(skew) * sinh(tail_weight));
    vector[rows(error)] angle = asinh(sinh(skew) + error ./ unit);  // tail z + skew
    return -0.5 * square((angle - skew) / tail_weight) - log(sqrt(2 * pi()) * tail_weight * unit .* cosh(angle));
  }
}
data {
  int<lower=1> N;  // sampled units
  int<lower=1> M;  // areas, sampled or not
  int<lower=1> P;  // design columns
  vector<lower=0>[P] beta_unit;  // the rough size of each coefficient
  vector[P] beta_guess;
  array[N] int<lower=1, upper=M> area;
  matrix[N, P] x;
  vector[N] y;
  vector<lower=0>[N] weight;  // 1, or survey weights that add up to each area's effective sample size
  matrix[M, P] population_x;  // each area's means
  vector<lower=0>[M] population_size;  // 0 where it is not known
  vector<lower=0>[N] seen;  // the units that each stands for: its weight, or 1 in an area that was counted whole
}
parameters {
  vector<offset=beta_guess, multiplier=beta_unit / 10>[P] beta;
  real<lower=0> sigma, area_variance, slope_variance, spread_variance;  // of y standardised
  real<lower=0, upper=1.5> tail_weight;
  real trend, skew;
  vector<multiplier=sqrt(area_variance)>[M] area_effect;
  vector<multiplier=sqrt(slope_variance)>[M] slope_effect;
  vector<multiplier=sqrt(spread_variance)>[M] h;
}
transformed parameters {
  vector[M] level = population_x * beta + sd(y) * area_effect;
  vector[M] slope = 1 + trend * (level - mean(y)) / sd(y) + slope_effect;
  vector[M] spread = sd(y) * sigma * exp(2 * tanh(h / 2));
}
model {
  vector[N] error = y - level[area] - slope[area] .* ((x - population_x[area]) * beta);
  target += -0.5 * variance(x * beta) / (100 * variance(y)) - log(sigma);  // the priors of beta and sigma
  area_effect ~ normal(0, sqrt(area_variance));
  [slope_variance, spread_variance] ~ exponential(10);
  slope_effect ~ normal(0, sqrt(slope_variance));
  h ~ normal(0, sqrt(spread_variance));
  [trend, skew] ~ normal(0, 0.5);
  target += beta_lpdf(tail_weight / 1.5 | 2, 4);
  target += dot_product(weight, johnson_terms(error, spread[area], tail_weight, skew));
}
generated quantities {
  vector[N] log_lik;
  vector[M] area_mean = level;
  {
    vector[N] error = y - level[area] - slope[area] .* ((x - population_x[area]) * beta);
    real stretch = cosh(skew) * sinh(tail_weight);
    real mean_e = expm1(square(tail_weight) / 2) * sinh(skew) / stretch;
    real variance_e = (exp(2 * square(tail_weight)) * cosh(2 * skew) - 1) / 2 / square(stretch)
                      - square(mean_e + sinh(skew) / stretch);
    vector[M] total = rep_vector(0, M);  // a finite population adds its units' errors: those seen, and fresh ones
    vector[M] unseen = population_size;
    area_mean += spread * mean_e;
    for (j in 1:N) {
      total[area[j]] += seen[j] * (error[j] / spread[area[j]] - mean_e);
      unseen[area[j]] -= seen[j];
    }
    for (i in 1:M) {
      if (population_size[i] > 0) {
        real unseen_variance = fmax(unseen[i], 0) * variance_e;
        area_mean[i] += spread[i] * (total[i] + sqrt(unseen_variance) * normal_rng(0, 1)) / population_size[i];
      }
    }
    log_lik = johnson_terms(error, spread[area], tail_weight, skew);
  }
}
