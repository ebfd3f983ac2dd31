// sae-stan, area family, model 'spatial', written plainly.
//   y_i ~ N(theta_i, V_i),  theta_i = x_i'beta + a_i
//   a_i = tau_area (sqrt(1 - spatial_share) v_i + sqrt(spatial_share) u_i),  v_i ~ N(0, 1)
//   u is an ICAR field, centred and scaled in each component; spatial_share ~ U(0, 1)
//   beta is flat, and each tau exponential with mean prior_mean
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
data {
  int<lower=1> N;  // direct estimates
  int<lower=1> M;  // areas
  int<lower=1> P;  // design columns
  vector<lower=0>[P] beta_unit;  // the rough size of each coefficient
  matrix[M, P] x;
  array[N] int<lower=1, upper=M> cell;  // each estimate's row of x
  vector[N] y;
  vector<lower=0>[N] se;
  real<lower=0> prior_mean;
  int<lower=1> E;  // pairs of neighbours
  array[2, E] int<lower=1, upper=M> pair;
  int<lower=1> C;  // components: groups of connected areas, and islands
  array[M] int<lower=1, upper=C> component;
  matrix[C, M] averaging_areas;  // takes each component's mean
  vector[M] has_neighbours;
  vector<lower=0>[M] field_scale;  // makes the geometric mean of a component's variances 1
}
parameters {
  vector<multiplier=beta_unit>[P] beta;
  real<lower=0> tau_area;
  vector[M] v;
  real<lower=0, upper=1> spatial_share;
  vector[M] field;
}
transformed parameters {
  vector[M] u = (field - has_neighbours .* (averaging_areas * field)[component]) ./ field_scale;
  vector[M] a = tau_area * (sqrt(1 - spatial_share) * v + sqrt(spatial_share) * u);
  vector[N] y_mean = x[cell] * beta + a[cell];
}
model {
  tau_area ~ exponential(1 / prior_mean);
  v ~ std_normal();
  target += -0.5 * dot_self(field[pair[1]] - field[pair[2]]);  // the ICAR prior
  target += -0.5 * dot_self(averaging_areas * field);  // an island's prior; other components' means are taken off
  y ~ normal(y_mean, se);
}
generated quantities {
  vector[N] log_lik;
  vector[M] area_mean = x * beta + a;
  for (j in 1:N) {
    log_lik[j] = normal_lpdf(y[j] | y_mean[j], se[j]);
  }
}
