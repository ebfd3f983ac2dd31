// Sums of `values` by area. `slot` lists each area's first row, then each area's second, and so
// on; one past the last row stands for none.
vector area_totals(vector values, array[] int slot, int areas, int depth) {
  return to_matrix(append_row(values, 0)[slot], areas, depth) * rep_vector(1, depth);
}
