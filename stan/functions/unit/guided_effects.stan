// N(0, sd^2) effects, each centred and scaled as if it had been seen once, as `guess`, with this precision.
vector guided_effects(vector raw, real sd, vector guess, vector precision) {
  vector[rows(raw)] variance_left = inv(inv_square(sd) + precision);
  return variance_left .* precision .* guess + sqrt(variance_left) .* raw;
}
