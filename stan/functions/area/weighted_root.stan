// The Cholesky factor of the cross products of the rows (x, y), each divided by its variance. The
// corner gains one, so that a perfect fit still has a factor. `products` is from column_products.
matrix weighted_root(matrix x, matrix products, vector y, vector variance) {
  vector[rows(x)] precision = inv(variance);
  vector[rows(x)] weighted = precision .* y;
  row_vector[cols(x)] edge = weighted' * x;
  matrix[cols(x), cols(x)] cross;
  if (cols(products) > 0) {
    cross = to_matrix(precision' * products, cols(x), cols(x));
  } else {
    cross = x' * scale_rows(precision, x);
  }
  return symmetric_root(append_row(append_col(cross, edge'), append_col(edge, 1 + dot_product(weighted, y))));
}
