// N(0, variance) effects and, last, their log density with the Jacobian. Each is placed as if it had
// been observed at `guess` with precision `evidence`, so that used and idle atoms both sample well.
vector partly_centred_effects(vector raw, real variance, real guess, vector evidence) {
  vector[rows(raw)] scale = inv_sqrt(inv(variance) + evidence);
  vector[rows(raw)] effect = scale .* (raw + scale .* evidence * guess);
  return append_row(effect, normal_lpdf(effect | 0, sqrt(variance)) + sum(log(scale)));
}
