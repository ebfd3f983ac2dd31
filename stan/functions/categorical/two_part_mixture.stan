// log_mix(weight, first[i], second[i]) for every i: each indicator is summed out.
vector two_part_mixture(real weight, vector first, vector second) {
  return log1m(weight) + second + log1p_exp(logit(weight) + first - second);
}
