// The summed log mass of the areas (columns of `counts`) when each takes the logits of one atom
// (a row of `logits`) with chance `weight`, less the multinomial coefficients.
real logit_mixture_log_mass(matrix counts, matrix logits, vector weight) {
  int J = rows(logits);
  int D = cols(logits);
  vector[J] log_reference = -log1p(exp(logits) * rep_vector(1, D));
  // The floor keeps the gradient finite where a weight underflows.
  matrix[J, cols(counts)] joint
      = append_col(append_col(logits, log_reference), log(weight + 1e-300))
        * append_row(append_row(counts[1:D], rep_row_vector(1, D + 1) * counts), rep_row_vector(1, cols(counts)));
  real total = 0;
  for (area in 1:cols(counts)) {
    total += log_sum_exp(joint[:, area]);
  }
  return total;
}
