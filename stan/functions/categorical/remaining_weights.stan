// The mass that each stick finds before it breaks. One minus a sum of weights would round to zero.
vector remaining_weights(vector uniform, real concentration) {
  return exp((cumulative_sum(log(uniform)) - log(uniform)) / concentration);
}
