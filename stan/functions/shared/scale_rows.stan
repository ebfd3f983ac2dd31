// diag_pre_multiply(v, m), whose gradient in the embedded engine is quadratic in the rows.
matrix scale_rows(vector v, matrix m) {
  return rep_matrix(v, cols(m)) .* m;
}
