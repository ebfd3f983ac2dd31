// Stick weights with the mass left over, the last element, shared equally among them.
vector spread_leftover(vector weights) {
  int J = rows(weights) - 1;
  return weights[1:J] + weights[J + 1] / J;
}
