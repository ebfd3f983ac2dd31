// An SD that is linear in `raw` except near zero. On the log scale, a small SD meets a steep wall.
real soft_sd(real raw) {
  return 0.1 * log1p_exp(1 + 0.5 * raw);
}
