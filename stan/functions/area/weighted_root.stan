// The Cholesky factor of the cross products of the rows (x, y), each divided by its variance. The
// corner gains one, so that a perfect fit still has a factor.
matrix weighted_root(matrix x, vector y, vector variance) {
  vector[rows(x)] precision = inv(variance);
  vector[rows(x)] weighted = precision .* y;
  row_vector[cols(x)] edge = weighted' * x;
  return symmetric_root(append_row(append_col(x' * scale_rows(precision, x), edge'),
                                   append_col(edge, 1 + dot_product(weighted, y))));
}
