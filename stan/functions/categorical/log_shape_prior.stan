// The log prior density of log(mean share * concentration), up to a constant: the mean share is
// uniform on the simplex, and the concentration has density 1 / (1 + x)^2.
real log_shape_prior(vector log_shape) {
  real log_concentration = log_sum_exp(log_shape);
  return logistic_lpdf(log_concentration | 0, 1) + sum(log_shape) - rows(log_shape) * log_concentration;
}
