// Each area's logits if their prior is N(intercept, variance) and, in a last column, their joint log
// density with the counts, Jacobian included and constants left out.
matrix logit_component(matrix raw, real intercept, vector variance, matrix counts,
                       matrix score, matrix curvature, matrix coupling) {
  int D = cols(raw);
  vector[D] ones = rep_vector(1, D);
  matrix[rows(raw), D + 1] whitened = whitened_logits(raw, intercept, variance, score, curvature, coupling);
  matrix[rows(raw), D] logits = whitened[:, 1:D];
  vector[rows(raw)] log_likelihood = (counts[:, 1:D] .* logits) * ones
                                     - (counts * rep_vector(1, D + 1)) .* log1p(exp(logits) * ones);
  vector[rows(raw)] log_prior = -square(logits - intercept) * (0.5 * inv(variance)) - 0.5 * sum(log(variance));
  return append_col(logits, whitened[:, D + 1] + log_likelihood + log_prior);
}
