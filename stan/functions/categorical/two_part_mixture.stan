// log_mix(weight, first[i], second[i]) for every i: each indicator is summed out. It starts from the
// larger part, since the smaller can be so far below that adding it back would leave only rounding.
vector two_part_mixture(real weight, vector first, vector second) {
  vector[rows(first)] larger = fmax(log(weight) + first, log1m(weight) + second);
  return larger + log1p_exp(fmin(log(weight) + first, log1m(weight) + second) - larger);
}
