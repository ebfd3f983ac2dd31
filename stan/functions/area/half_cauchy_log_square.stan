// The log density, up to a constant, of values log(lambda^2) with each lambda half-Cauchy(0, 1).
// Callers already hold `squares`, the values lambda^2, and exp and log1p are much of a gradient's cost.
real half_cauchy_log_square(vector log_squares, vector squares) {
  return 0.5 * sum(log_squares) - sum(log(1 + squares));
}
