// An exponential prior on the square of a soft SD, up to a constant, with the Jacobian from `raw`.
real soft_sd_log_prior(real raw, real bend, real mean_variance) {
  return log(soft_sd(raw, bend)) - square(soft_sd(raw, bend)) / mean_variance + log_inv_logit(1 + raw);
}
