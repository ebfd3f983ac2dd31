// sae-stan, area family, model 'temporal'.
// Each direct estimate is normal, with known variance, about the true value. That is a regression
// plus an effect for the area, a random walk common to all areas, and the area's own
// autoregressive path about it (after Rao and Yu, 1994). Stan does not see the data: it samples
// the variance parameters from a table of their likelihood, with all else integrated out. Each
// draw is then corrected to the exact likelihood, and given its effects exactly.
//
//   y_it ~ N(theta_it, V_it),  theta_it = x_it'beta + a_i + g_t + w_it
//   a_i ~ N(0, tau_area^2)
//   g_t - g_s ~ N(0, tau_time^2 |t - s|), with g = 0 in the first period
//   w_i is an AR(1) path less its mean; rho ~ U(0, 1)
//   Var(w_it - w_is) = tau_change^2 (1 - rho^|t - s|) / (1 - rho)
//   beta is flat, and each tau exponential with mean prior_mean
//
functions {
  // A sparse polynomial in Newton's form. Row k + 1 of `basis` is the product of 2 (position - node) over
  // the first k nodes, and each term multiplies its coefficient by one row's entry for every variable.
  real newton_polynomial(vector position, vector node, array[,] int basis_row, vector coefficient) {
    vector[rows(coefficient)] term = coefficient;
    matrix[rows(node) + 1, rows(position)] basis;
    basis[1] = rep_row_vector(1, rows(position));
    for (k in 1:rows(node)) basis[k + 1] = 2 * basis[k] .* (position' - node[k]);
    for (j in 1:rows(position)) term = term .* col(basis, j)[basis_row[j]];
    return sum(term);
  }
}
data {
  real<lower=0> prior_mean;  // of each tau, in SDs of the direct estimates
  // A box that holds all but a negligible part of the posterior.
  vector[4] box_lower;
  vector[4] box_upper;
  // The map from the box to [-1, 1]: see `position` below.
  vector[4] left;
  vector[4] right;
  vector[4] centre;
  vector<lower=0>[4] radius;
  // The table: a polynomial through exact values of the log likelihood.
  int<lower=1> terms;
  int<lower=1> most_degree;
  vector[most_degree] node;
  array[4, terms] int<lower=1, upper=most_degree + 1> basis_row;
  vector[terms] coefficient;
}
parameters {
  real<lower=box_lower[1], upper=box_upper[1]> tau_area;  // the SD of the lasting area effects
  real<lower=box_lower[2], upper=box_upper[2]> tau_change;  // the SD of an area's own change over one step
  real<lower=box_lower[3], upper=box_upper[3]> rho;  // 0 for a path that is noise, 1 for a random walk
  real<lower=box_lower[4], upper=box_upper[4]> tau_time;  // the SD of one step of the common walk
}
model {
  vector[4] value = [square(tau_area), square(tau_change), rho, square(tau_time)]';
  vector[4] position = (log((value - left) ./ (right - value)) - centre) ./ radius;
  tau_area ~ exponential(inv(prior_mean));
  tau_change ~ exponential(inv(prior_mean));
  // rho is uniform.
  tau_time ~ exponential(inv(prior_mean));
  target += newton_polynomial(position, node, basis_row, coefficient);
}
