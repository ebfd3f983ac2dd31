// A sparse polynomial in Newton's form. Row k + 1 of `basis` is the product of 2 (position - node) over
// the first k nodes, and each term multiplies its coefficient by one row's entry for every variable.
real newton_polynomial(vector position, vector node, array[,] int basis_row, vector coefficient) {
  vector[rows(coefficient)] term = coefficient;
  matrix[rows(node) + 1, rows(position)] basis;
  basis[1] = rep_row_vector(1, rows(position));
  for (k in 1:rows(node)) basis[k + 1] = 2 * basis[k] .* (position' - node[k]);
  for (j in 1:rows(position)) term = term .* col(basis, j)[basis_row[j]];
  return sum(term);
}
