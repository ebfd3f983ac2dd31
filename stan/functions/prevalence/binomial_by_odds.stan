// The binomial log likelihood, up to a constant, of cells whose logit is their pattern's plus their group's.
// Odds multiply, so a cell costs one log and no exp. Counts may be fractional.
real binomial_by_odds(vector pattern_logit, vector group_logit, array[] int pattern, array[] int group,
                      vector trials, vector pattern_successes, vector group_successes) {
  vector[rows(pattern_logit)] pattern_odds = exp(pattern_logit);
  vector[rows(group_logit)] group_odds = exp(group_logit);
  return dot_product(pattern_successes, pattern_logit) + dot_product(group_successes, group_logit)
         - dot_product(trials, log(1 + pattern_odds[pattern] .* group_odds[group]));
}
