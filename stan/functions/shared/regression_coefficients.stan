// The least-squares coefficients plus noise of covariance (X'X)^-1: an exact posterior draw when
// `noise` is N(0, sigma^2 I). `root` is the Cholesky factor of the cross products of (X, y).
vector regression_coefficients(matrix root, vector noise) {
  int P = rows(root) - 1;
  return mdivide_right_tri_low(root[P + 1, 1:P] + noise', root[1:P, 1:P])';
}
