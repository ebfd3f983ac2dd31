// The weighted sum of the errors' log densities under p N(0, narrow) + (1 - p) N(0, wide), each less
// log(2 pi) / 2. The component indicators are summed out. The wide density is factored out of each
// term, so that nothing overflows.
real scale_mixture_log_density(vector error, vector weight, real logit_p, real narrow, real wide) {
  vector[rows(error)] squared = square(error);
  real wide_odds = exp(-logit_p) * sqrt(narrow / wide);
  return sum(weight) * (log_inv_logit(logit_p) - 0.5 * log(narrow))
         - (0.5 / wide) * dot_product(weight, squared)
         + dot_product(weight, log(wide_odds + exp((0.5 / wide - 0.5 / narrow) * squared)));
}
