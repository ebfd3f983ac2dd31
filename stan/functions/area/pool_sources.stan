// Pools each area's estimates by their precision. They come in layers: every area's first, then the
// second of the areas that have two, and so on, with the areas in falling order of their number.
// Returns the pooled estimates, then their variances, then the log density, up to a constant, of the
// differences between each area's estimates.
vector pool_sources(vector estimate, vector variance, array[] int layer_size) {
  int M = layer_size[1];
  int done = M;
  vector[M] pooled = head(estimate, M);
  vector[M] pooled_variance = head(variance, M);
  real agreement = 0;
  for (layer in 2:size(layer_size)) {
    int n = layer_size[layer];
    vector[n] added_variance = segment(variance, done + 1, n);
    vector[n] gap = segment(estimate, done + 1, n) - head(pooled, n);
    vector[n] gap_variance = head(pooled_variance, n) + added_variance;
    vector[n] gain = head(pooled_variance, n) ./ gap_variance;
    agreement += -0.5 * (sum(log(gap_variance)) + dot_product(gap, gap ./ gap_variance));
    pooled[1:n] = head(pooled, n) + gain .* gap;
    pooled_variance[1:n] = gain .* added_variance;
    done += n;
  }
  return append_row(append_row(pooled, pooled_variance), agreement);
}
