// An SD that is linear in `raw` above `bend`, and moves on the log scale below it. On the log
// scale alone, an SD that the data cannot tell from zero meets a steep wall.
real soft_sd(real raw, real bend) {
  return bend * log1p_exp(1 + raw);
}
