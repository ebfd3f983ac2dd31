// An exponential prior on the square of a soft SD, up to a constant, with the Jacobian from `raw`.
real soft_sd_log_prior(real raw, real mean_variance) {
  return log(soft_sd(raw)) - square(soft_sd(raw)) / mean_variance + log_inv_logit(1 + 0.5 * raw);
}
