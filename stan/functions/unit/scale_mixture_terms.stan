// Each error's log density under p N(0, narrow) + (1 - p) N(0, wide), less log(2 pi) / 2.
// The component indicators are summed out.
vector scale_mixture_terms(vector error, real logit_p, real narrow, real wide) {
  vector[rows(error)] squared = square(error);
  real wide_constant = log1m_inv_logit(logit_p) - 0.5 * log(wide);
  real odds_constant = logit_p + 0.5 * log(wide / narrow);
  return wide_constant - (0.5 / wide) * squared
         + log1p_exp(odds_constant - (0.5 / narrow - 0.5 / wide) * squared);
}
