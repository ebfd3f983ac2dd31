// The log density, up to a constant, of values log(lambda^2) with each lambda half-Cauchy(0, 1).
real half_cauchy_log_square(vector log_square) {
  return 0.5 * sum(log_square) - sum(log1p(exp(log_square)));
}
