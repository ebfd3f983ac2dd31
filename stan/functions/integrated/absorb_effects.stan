// The cross products of (x, y) once a normal effect for each area is integrated out. A row of
// `totals` is an area's weighted sum of (x, y); `precision` is its effect's, given the data.
matrix absorb_effects(matrix cross, matrix totals, vector precision) {
  return cross - crossprod(scale_rows(inv_sqrt(precision), totals));
}
