// The log likelihood of y ~ N(x beta, variance) with a flat-prior beta integrated out, up to a constant.
real flat_regression(matrix x, matrix products, vector y, vector variance) {
  vector[cols(x) + 1] pivots = diagonal(weighted_root(x, products, y, variance));
  return -0.5 * (sum(log(variance)) + square(pivots[cols(x) + 1])) - sum(log(head(pivots, cols(x))));
}
