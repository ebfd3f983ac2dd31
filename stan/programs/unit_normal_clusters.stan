// sae-stan, unit family, model 'normal' (clusters).
// Each unit's response is a linear function of its covariates, plus a normal effect shared by its
// area, plus an error. The coefficients and the variance of the area effects have flat priors.
// Errors are normal with one variance (Datta and Ghosh, 1991). If clusters are named, each has a
// normal effect too.
//
//   y_ikj = x_ikj'beta + v_i + u_ik + e_ikj,  for unit j of cluster k in area i
//   v_i ~ N(0, s_v),  u_ik ~ N(0, s_u),  flat priors on beta, s_v and s_u
//   e_ikj ~ N(0, s_e),  p(s_e) = 1 / s_e
//   Each unit's likelihood is raised to its weight. Every s is a variance.
//
functions {
  // The sums of runs of consecutive values, where run r ends at position `last[r]`.
  vector run_totals(vector values, array[] int last) {
    int R = size(last);
    vector[rows(values)] running = cumulative_sum(values);
    vector[R] so_far = running[last];
    return so_far - append_row(0, head(so_far, R - 1));
  }

  // The log likelihood of a normal regression with its flat-prior coefficients and its variance
  // integrated out: -log|X'X| / 2 - df log(RSS) / 2. `root` is the Cholesky factor of the cross
  // products of (X, y).
  real collapsed_regression(matrix root, real df) {
    vector[rows(root)] log_diagonal = log(diagonal(root));
    return -sum(log_diagonal) - (df - 1) * log_diagonal[rows(root)];
  }

  // The lower Cholesky factor of a matrix that is symmetric but for rounding.
  matrix symmetric_root(matrix m) {
    return cholesky_decompose(0.5 * (m + m'));
  }

  // diag_pre_multiply(v, m), whose gradient in the embedded engine is quadratic in the rows.
  matrix scale_rows(vector v, matrix m) {
    return rep_matrix(v, cols(m)) .* m;
  }

  // The Cholesky factor of the cross products of (x, y) once the area effects are integrated out:
  // an area's means then count n / (1 + n ratio) times.
  matrix nested_error_root(matrix within_cross, matrix area_means, vector area_count, real ratio) {
    vector[rows(area_count)] count = area_count ./ (1 + ratio * area_count);
    return symmetric_root(within_cross + area_means' * scale_rows(count, area_means));
  }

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

  // The least-squares coefficients plus noise of covariance (X'X)^-1: an exact posterior draw when
  // `noise` is N(0, sigma^2 I). `root` is the Cholesky factor of the cross products of (X, y).
  vector regression_coefficients(matrix root, vector noise) {
    int P = rows(root) - 1;
    return mdivide_right_tri_low(root[P + 1, 1:P] + noise', root[1:P, 1:P])';
  }
}
data {
  int<lower=1> M;  // sampled areas
  int<lower=1> K;  // sampled clusters, in the order of their areas
  int<lower=1> P;  // design columns
  array[K] int<lower=1, upper=M> area;
  array[M] int<lower=1, upper=K> last_cluster;
  vector<lower=0>[K] cluster_count;  // units, or their summed weights
  matrix[K, P + 1] cluster_means;  // of (x, y)
  matrix[P + 1, P + 1] within_cross;  // cross products of (x, y) about those means
}
transformed data {
  real df = sum(cluster_count) - P - 4;  // each flat prior on a variance costs two
}
parameters {
  // Each variance over the error variance; all else is integrated out.
  real log_area_ratio;
  real log_cluster_ratio;
}
model {
  real area_ratio = exp(log_area_ratio);
  vector[K] inflation = 1 + exp(log_cluster_ratio) * cluster_count;
  vector[K] count = cluster_count ./ inflation;
  target += log_area_ratio + log_cluster_ratio;  // flat in both variances
  target += -0.5 * (sum(log(inflation)) + sum(log1p(area_ratio * run_totals(count, last_cluster))));
  target += collapsed_regression(clustered_root(within_cross, cluster_means, count, area, last_cluster, area_ratio), df);
}
generated quantities {
  real error_variance;
  real area_variance;
  real cluster_variance;
  vector[P] coefficients;
  {
    vector[K] count = cluster_count ./ (1 + exp(log_cluster_ratio) * cluster_count);
    matrix[P + 1, P + 1] root = clustered_root(within_cross, cluster_means, count, area, last_cluster,
                                               exp(log_area_ratio));
    error_variance = square(root[P + 1, P + 1]) / chi_square_rng(df);
    area_variance = exp(log_area_ratio) * error_variance;
    cluster_variance = exp(log_cluster_ratio) * error_variance;
    coefficients = regression_coefficients(root, to_vector(normal_rng(rep_vector(0, P), sqrt(error_variance))));
  }
}
