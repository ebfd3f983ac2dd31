// The Dirichlet's parameters, mean share times concentration, from their uncapped logs.
vector dirichlet_shape(vector log_shape) {
  return capped_concentration(log_sum_exp(log_shape)) * softmax(log_shape);
}
