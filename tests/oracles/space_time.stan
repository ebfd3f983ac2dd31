// The models over space and time, written out whole: every effect is a parameter, and nothing is integrated out.
// The tests hold the package's posterior to this program, and the benchmarks its speed.
data {
  int<lower=1> areas;
  int<lower=1> periods;  // 1 for the spatial model
  int<lower=0, upper=1> space;
  vector[periods] step;  // each period's time
  vector[periods] mean_weight;  // 1 / (periods with data) where a period has data, and otherwise 0
  int<lower=1> columns;
  matrix[periods * areas, columns] x;  // the first area's periods, then the second's
  int<lower=1> estimates;
  array[estimates] int cell;
  vector[estimates] y;
  vector<lower=0>[estimates] se;
  real<lower=0> prior_mean;
  // The graph. An island is a component of one area.
  int<lower=0> pairs;
  array[pairs] int first;
  array[pairs] int second;
  int<lower=1> components;
  matrix[components, areas] averaging;  // row c averages the areas of component c
  array[areas] int component;
  vector[areas] joined;  // 0 on an island, and otherwise 1
  vector[areas] field_scale;  // the root of the geometric mean variance of the area's component
}
transformed data {
  int time = periods > 1;
}
parameters {
  vector[columns] beta;
  real<lower=0> tau_area;
  array[space] real<lower=0, upper=1> spatial_share;
  array[time] real<lower=0> tau_change;
  array[time] real<lower=0, upper=1> rho;
  array[time] real<lower=0> tau_time;
  vector[areas] v;
  vector[space * areas] raw_field;
  vector[periods - 1] walk_noise;
  matrix[time * periods, areas] path_noise;
}
transformed parameters {
  vector[periods * areas] theta;
  {
    vector[areas] lasting = tau_area * v;
    matrix[periods, areas] effects;
    if (space) {
      vector[areas] u = (raw_field - joined .* (averaging * raw_field)[component]) ./ field_scale;
      lasting = tau_area * (sqrt(1 - spatial_share[1]) * v + sqrt(spatial_share[1]) * u);
    }
    effects = rep_matrix(lasting', periods);
    if (time) {
      real path_sd = tau_change[1] / sqrt(2 * (1 - rho[1]));
      matrix[periods, areas] path;
      vector[periods] walk;
      path[1] = path_sd * path_noise[1];
      walk[1] = 0;
      for (t in 2:periods) {
        real kept = pow(rho[1], step[t] - step[t - 1]);
        path[t] = kept * path[t - 1] + path_sd * sqrt(1 - square(kept)) * path_noise[t];
        walk[t] = walk[t - 1] + tau_time[1] * sqrt(step[t] - step[t - 1]) * walk_noise[t - 1];
      }
      effects += path - rep_matrix(mean_weight' * path, periods) + rep_matrix(walk, areas);
    }
    theta = x * beta + to_vector(effects);
  }
}
model {
  tau_area ~ exponential(inv(prior_mean));
  v ~ std_normal();
  if (space) {
    target += -0.5 * dot_self(raw_field[first] - raw_field[second]);
    // This is an island's prior. Elsewhere it only holds the mean, which is taken off above.
    target += -0.5 * dot_self(averaging * raw_field);
  }
  if (time) {
    tau_change[1] ~ exponential(inv(prior_mean));
    tau_time[1] ~ exponential(inv(prior_mean));
    walk_noise ~ std_normal();
    to_vector(path_noise) ~ std_normal();
  }
  y ~ normal(theta[cell], se);
}
