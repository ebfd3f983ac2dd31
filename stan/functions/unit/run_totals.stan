// The sums of runs of consecutive values, where run r ends at position `last[r]`.
vector run_totals(vector values, array[] int last) {
  int R = size(last);
  vector[rows(values)] running = cumulative_sum(values);
  vector[R] so_far = running[last];
  return so_far - append_row(0, head(so_far, R - 1));
}
