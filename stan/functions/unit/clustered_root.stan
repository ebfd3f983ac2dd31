// As nested_error_root, with effects for clusters too. Once its own effect is integrated out, a
// cluster is like one unit of its area that counts `count` times.
matrix clustered_root(matrix within_cross, matrix cluster_means, vector count, array[] int area,
                      array[] int last_cluster, real area_ratio) {
  vector[size(last_cluster)] area_count = run_totals(count, last_cluster);
  matrix[size(last_cluster), cols(cluster_means)] area_means;
  matrix[rows(cluster_means), cols(cluster_means)] deviations;
  for (p in 1:cols(cluster_means)) {
    vector[size(last_cluster)] means = run_totals(count .* col(cluster_means, p), last_cluster) ./ area_count;
    area_means[:, p] = means;
    deviations[:, p] = col(cluster_means, p) - means[area];
  }
  return nested_error_root(within_cross + deviations' * scale_rows(count, deviations), area_means,
                           area_count, area_ratio);
}
