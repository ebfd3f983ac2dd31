// The log mass of each row of counts with its Dirichlet(shape) shares integrated out, less the
// multinomial coefficient.
vector dirichlet_log_mass(matrix counts, vector sample_size, vector shape) {
  real concentration = sum(shape);
  return lgamma(counts + rep_matrix(shape', rows(counts))) * rep_vector(1, cols(counts))
         - lgamma(sample_size + concentration) + (lgamma(concentration) - sum(lgamma(shape)));
}
