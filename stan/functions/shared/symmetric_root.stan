// The lower Cholesky factor of a matrix that is symmetric but for rounding.
matrix symmetric_root(matrix m) {
  return cholesky_decompose(0.5 * (m + m'));
}
