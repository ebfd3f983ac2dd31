// The log prior of guided effects, up to a constant, with the Jacobian from their raw values.
real guided_log_prior(vector effect, real sd, vector precision) {
  return -0.5 * (dot_self(effect) / square(sd) + sum(log1p(square(sd) * precision)));
}
