// The log of the part of a point's density that each mode claims. The parts sum to one, and follow
// Student t kernels with four degrees of freedom, so that a point belongs mostly to its own mode.
vector mode_log_claims(vector point, array[] vector centre, array[] matrix inverse_root, vector log_height) {
  vector[rows(log_height)] distance;
  for (mode in 1:rows(log_height)) {
    distance[mode] = dot_self(inverse_root[mode] * (point - centre[mode]));
  }
  return log_softmax(log_height - 0.5 * (rows(point) + 4) * log1p(distance / 4));
}
