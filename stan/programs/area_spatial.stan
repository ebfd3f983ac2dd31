// sae-stan, area family, model 'spatial'.
// Each direct estimate is normal, with known variance, about the true value. That is a regression
// plus an effect for the area, part of which it shares with its neighbours (BYM2; Riebler et al.,
// 2016). Stan does not see the data: it samples the variance parameters from a table of their
// likelihood, with all else integrated out. Each draw is then corrected to the exact likelihood,
// and given its effects exactly.
//
//   y_i ~ N(theta_i, V_i),  theta_i = x_i'beta + a_i
//   a_i = tau_area (sqrt(1 - spatial_share) v_i + sqrt(spatial_share) u_i),  v_i ~ N(0, 1)
//   u is an ICAR field, centred and scaled in each component; spatial_share ~ U(0, 1)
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
  vector[2] box_lower;
  vector[2] box_upper;
  // The map from the box to [-1, 1]: see `position` below.
  vector[2] left;
  vector[2] right;
  vector[2] centre;
  vector<lower=0>[2] radius;
  // The table: a polynomial through exact values of the log likelihood.
  int<lower=1> terms;
  int<lower=1> most_degree;
  vector[most_degree] node;
  array[2, terms] int<lower=1, upper=most_degree + 1> basis_row;
  vector[terms] coefficient;
}
parameters {
  real<lower=box_lower[1], upper=box_upper[1]> tau_area;  // the SD of the lasting area effects
  real<lower=box_lower[2], upper=box_upper[2]> spatial_share;  // the part of their variance that is spatial
}
model {
  vector[2] value = [square(tau_area), spatial_share]';
  vector[2] position = (log((value - left) ./ (right - value)) - centre) ./ radius;
  tau_area ~ exponential(inv(prior_mean));
  // spatial_share is uniform.
  target += newton_polynomial(position, node, basis_row, coefficient);
}
