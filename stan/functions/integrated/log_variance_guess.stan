// The rough mean and SD of the log error variance, given that the discounts are Beta(first, second).
// The survey measures it directly; each area's non-probability sample does so less its log discount.
vector log_variance_guess(real first, real second, real survey_units, real survey_log_variance,
                          vector nonprob_units, vector nonprob_log_variance) {
  // Digamma and trigamma differences, in a cheap form.
  real mean_log_discount = log((first - 0.5) / (first + second - 0.5));
  real variance_log_discount = inv(first - 0.5) - inv(first + second - 0.5);
  vector[rows(nonprob_units)] precision = nonprob_units ./ (2 + variance_log_discount * nonprob_units);
  real total = 0.5 * survey_units + sum(precision);
  real weighted = 0.5 * survey_units * survey_log_variance + dot_product(precision, nonprob_log_variance)
                  + sum(precision) * mean_log_discount;
  return [weighted / total, inv_sqrt(total)]';
}
