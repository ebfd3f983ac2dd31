// Each error's log density under a mixture of three centred normals, less log(2 pi) / 2. `squared`
// holds the squared errors. The third component must be the widest, so that nothing overflows.
vector three_component_terms(vector squared, vector log_share, vector log_variance) {
  vector[3] height = log_share - 0.5 * log_variance;
  vector[3] decay = 0.5 * exp(-log_variance);
  return height[3] - decay[3] * squared
         + log1p(exp(height[1] - height[3] - (decay[1] - decay[3]) * squared)
                 + exp(height[2] - height[3] - (decay[2] - decay[3]) * squared));
}
