// Each area's logits under a N(intercept, variance) prior, and in a last column the log Jacobian.
// Its log likelihood is taken as score' b - b' (diag(curvature) - coupling coupling') b / 2, which
// leaves `raw` near standard normal whether the prior or the counts dominate.
matrix whitened_logits(matrix raw, real intercept, vector variance,
                       matrix score, matrix curvature, matrix coupling) {
  int M = rows(raw);
  int D = cols(raw);
  vector[D] ones = rep_vector(1, D);
  matrix[M, D] precision = rep_matrix(inv(variance)', M);
  matrix[M, D] scale = inv_sqrt(curvature + precision);
  // In units of `scale` the precision is I - direction direction', whose inverse and root are known.
  matrix[M, D] direction = coupling .* scale;
  matrix[M, D] pull = (score + intercept * precision) .* scale;
  vector[M] determinant_left = 1 - square(direction) * ones;
  vector[M] root = sqrt(determinant_left);
  vector[M] along = ((direction .* pull) * ones) ./ determinant_left
                    + ((direction .* raw) * ones) ./ (root + determinant_left);
  return append_col(scale .* (pull + raw + scale_rows(along, direction)), log(scale) * ones - log(root));
}
