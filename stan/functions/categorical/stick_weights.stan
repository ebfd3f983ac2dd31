// The weight of each stick and, last, the mass left over. A stick leaves uniform^(1 / concentration)
// of what it finds: that is the Beta(1, concentration) break, without its funnel.
vector stick_weights(vector uniform, real concentration) {
  vector[rows(uniform)] log_kept = log(uniform) / concentration;
  return append_row(-expm1(log_kept) .* exp(cumulative_sum(log_kept) - log_kept), exp(sum(log_kept)));
}
