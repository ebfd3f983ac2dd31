// Entry (j + 1, a + 1) is the joint mass of the first a anchors' counts and of their using exactly
// atoms 1 to j, when atoms are numbered as they appear: an anchor joins an atom in use, by its weight,
// or opens the next, by all the weight that remains. `likelihood` is anchors by atoms.
matrix anchor_masses(matrix likelihood, vector weight, vector remaining) {
  int A = rows(likelihood);
  matrix[A + 1, A + 1] mass = rep_matrix(0, A + 1, A + 1);
  mass[1, 1] = 1;
  for (a in 1:A) {
    mass[2:(A + 1), a + 1] = mass[2:(A + 1), a] .* cumulative_sum(weight .* likelihood[a]')
                             + mass[1:A, a] .* remaining .* likelihood[a]';
  }
  return mass;
}
