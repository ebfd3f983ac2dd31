// sae-stan, area family, model 'temporal', written plainly.
//   y_it ~ N(theta_it, V_it),  theta_it = x_it'beta + a_i + g_t + w_it
//   a_i ~ N(0, tau_area^2)
//   g_t - g_s ~ N(0, tau_time^2 |t - s|), with g = 0 in the first period
//   w_i is an AR(1) path less its mean; rho ~ U(0, 1)
//   Var(w_it - w_is) = tau_change^2 (1 - rho^|t - s|) / (1 - rho)
//   beta is flat, and each tau exponential with mean prior_mean
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
data {
  int<lower=1> N;  // direct estimates
  int<lower=1> M;  // areas
  int<lower=1> P;  // design columns
  vector<lower=0>[P] beta_unit;  // the rough size of each coefficient
  int<lower=2> T;  // periods
  vector[T] time;
  row_vector[T] averaging_periods;  // takes a mean over those that have data
  matrix[M * T, P] x;  // the first area's periods, then the second's
  array[N] int<lower=1, upper=M * T> cell;  // each estimate's row of x
  vector[N] y;
  vector<lower=0>[N] se;
  real<lower=0> prior_mean;
}
parameters {
  vector<multiplier=beta_unit>[P] beta;
  real<lower=0> tau_area;
  vector[M] v;
  real<lower=0> tau_time;
  vector[T - 1] walk_step;
  real<lower=0> tau_change;
  real<lower=0, upper=1> rho;
  matrix[T, M] path_step;
}
transformed parameters {
  vector[M] a = tau_area * v;
  vector[T] g = append_row(0, cumulative_sum(tau_time * sqrt(time[2:T] - time[1:(T - 1)]) .* walk_step));
  vector[M * T] effect;
  {
    matrix[T, M] w = tau_change / sqrt(2 * (1 - rho)) * path_step;
    for (t in 2:T) {
      real kept = pow(rho, time[t] - time[t - 1]);
      w[t] = kept * w[t - 1] + sqrt(1 - square(kept)) * w[t];
    }
    effect = to_vector(rep_matrix(a' - averaging_periods * w, T) + rep_matrix(g, M) + w);
  }
  vector[N] y_mean = x[cell] * beta + effect[cell];
}
model {
  tau_area ~ exponential(1 / prior_mean);
  v ~ std_normal();
  tau_time ~ exponential(1 / prior_mean);
  walk_step ~ std_normal();
  tau_change ~ exponential(1 / prior_mean);
  to_vector(path_step) ~ std_normal();
  y ~ normal(y_mean, se);
}
generated quantities {
  vector[N] log_lik;
  vector[M * T] area_mean = x * beta + effect;
  for (j in 1:N) {
    log_lik[j] = normal_lpdf(y[j] | y_mean[j], se[j]);
  }
}
