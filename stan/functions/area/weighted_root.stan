// The Cholesky factor of the cross products of the rows (x, y), each divided by its variance. The
// corner gains one, so that a perfect fit still has a factor.
matrix weighted_root(matrix x, vector y, vector variance) {
  matrix[rows(x), cols(x) + 1] both = append_col(x, y);
  matrix[cols(x) + 1, cols(x) + 1] corner = rep_matrix(0, cols(x) + 1, cols(x) + 1);
  matrix[cols(x) + 1, cols(x) + 1] cross = both' * scale_rows(inv(variance), both);
  corner[cols(x) + 1, cols(x) + 1] = 1;
  return symmetric_root(cross + corner);
}
