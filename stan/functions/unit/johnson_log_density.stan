// The weighted sum of the errors' log densities under Johnson's S_U law, each less log(2 pi) / 2.
real johnson_log_density(vector error, vector weight, real tail_weight, real skew) {
  real stretch = cosh(skew) * sinh(tail_weight);
  vector[rows(error)] stretched = sinh(skew) + stretch * error;
  vector[rows(error)] root = sqrt(1 + square(stretched));
  return sum(weight) * log(stretch / tail_weight) - dot_product(weight, log(root))
         - (0.5 / square(tail_weight)) * dot_product(weight, square(log(stretched + root) - skew));
}
