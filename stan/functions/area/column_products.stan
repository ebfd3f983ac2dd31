// The product of every two columns of x, from which weighted cross products take one step. With more
// than `most` columns that would need too much memory, and the result has none.
matrix column_products(matrix x, int most) {
  int P = cols(x) <= most ? cols(x) : 0;
  matrix[rows(x), P * P] products;
  for (first in 1:P) {
    for (second in 1:P) {
      products[:, (first - 1) * P + second] = col(x, first) .* col(x, second);
    }
  }
  return products;
}
