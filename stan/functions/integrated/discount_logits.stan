// Turns standard normal values into near draws of logit(a), where each a has the density
// a^(first - 1) (1 - a)^(second - 1) exp(-rate a): a beta prior times a normal sample's likelihood.
// It matches the mode, curvature and skewness. Column 2 holds each logit's derivative in `raw`.
matrix discount_logits(vector raw, vector first, real second, vector rate) {
  int M = rows(raw);
  vector[M] root = sqrt(square(first + second - rate) + (4 * second) * rate);
  vector[M] odds = 2 * first ./ (root + rate + second - first);  // the mode solves a quadratic
  vector[M] complement = inv(1 + odds);
  vector[M] slope = odds .* square(complement);
  vector[M] spread = inv_sqrt(root .* slope);
  // Half the skewness, which stays within 0.71 of zero for shapes above 1: so the map is monotone.
  vector[M] lean = spread .* (rate .* slope ./ root + 0.5 - complement);
  vector[M] bend = sqrt(square(raw) + 2.25);
  return append_col(log(odds) + spread .* (raw + lean .* (bend - 5.0 / 6)),
                    spread .* (1 + lean .* raw ./ bend));
}
