// exp(x), levelling off at 1e8. Far beyond that, differences of lgamma are rounding noise, in
// which a chain can stick.
real capped_concentration(real log_concentration) {
  return inv(exp(-log_concentration) + 1e-8);
}
