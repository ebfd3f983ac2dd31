// Rows (x, y) times this matrix are (slope x, y - shift - (slope - 1) x'baseline), where x[1] = 1.
// In them, a sample whose mean is a linear function of the survey's has the survey's coefficients.
matrix structural_map(real shift, real slope, vector baseline) {
  int P = rows(baseline);
  vector[P] bias = (slope - 1) * baseline + append_row(shift, rep_vector(0, P - 1));
  return append_row(append_col(diag_matrix(rep_vector(slope, P)), -bias),
                    append_col(rep_row_vector(0, P), 1));
}
