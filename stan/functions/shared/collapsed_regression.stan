// The log likelihood of a normal regression with its flat-prior coefficients and its variance
// integrated out: -log|X'X| / 2 - df log(RSS) / 2. `root` is the Cholesky factor of the cross
// products of (X, y).
real collapsed_regression(matrix root, real df) {
  vector[rows(root)] log_diagonal = log(diagonal(root));
  return -sum(log_diagonal) - (df - 1) * log_diagonal[rows(root)];
}
