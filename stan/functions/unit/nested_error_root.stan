// The Cholesky factor of the cross products of (x, y) once the area effects are integrated out:
// an area's means then count n / (1 + n ratio) times.
matrix nested_error_root(matrix within_cross, matrix area_means, vector area_count, real ratio) {
  vector[rows(area_count)] count = area_count ./ (1 + ratio * area_count);
  return symmetric_root(within_cross + area_means' * scale_rows(count, area_means));
}
