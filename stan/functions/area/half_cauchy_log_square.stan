// The log density, up to a constant, of values log(lambda^2) with each lambda half-Cauchy(0, 1).
real half_cauchy_log_square(vector log_squares) {
  return 0.5 * sum(log_squares) - sum(log1p_exp(log_squares));
}
