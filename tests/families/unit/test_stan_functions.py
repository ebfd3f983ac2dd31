import numpy as np
from scipy import special, stats

from tests.support import stan_function


def test_scale_mixture_log_density():
    error = np.array([-40, -1, 0, 0.3, 6])
    parts = [np.log(0.7) + stats.norm.logpdf(error, 0, 0.5), np.log(0.3) + stats.norm.logpdf(error, 0, 3)]
    weight = np.array([0.5, 1, 2, 1, 0.3])
    ours = stan_function("scale_mixture_log_density")(
        error=error, weight=weight, logit_p=special.logit(0.7), narrow=0.25, wide=9.0
    )
    np.testing.assert_allclose(ours, weight @ (np.logaddexp(*parts) + 0.5 * np.log(2 * np.pi)))


def test_nested_error_root_factors_the_dense_cross_products():
    rows, member = np.random.default_rng(0).normal(size=(9, 3)), np.eye(3)[[0, 1, 1, 1, 2, 2, 2, 2, 2]]
    count = member.sum(axis=0)
    means = member.T @ rows / count[:, None]
    within = (rows - member @ means).T @ (rows - member @ means)
    root = stan_function("nested_error_root")(within_cross=within, area_means=means, area_count=count, ratio=0.7)
    np.testing.assert_allclose(root @ root.T, rows.T @ np.linalg.solve(np.eye(9) + 0.7 * member @ member.T, rows))


def test_clustered_root_factors_the_dense_cross_products():
    rows = np.random.default_rng(0).normal(size=(9, 3))
    cluster = np.array([0, 1, 1, 2, 2, 2, 3, 4, 4])
    area = np.array([0, 0, 1, 2, 2])
    in_cluster = np.eye(5)[cluster]
    member = np.eye(3)[area[cluster]]
    count = in_cluster.sum(axis=0)
    means = in_cluster.T @ rows / count[:, None]
    root = stan_function("clustered_root")(
        within_cross=(rows - means[cluster]).T @ (rows - means[cluster]),
        cluster_means=means,
        count=count / (1 + 0.4 * count),
        area=area + 1,
        last_cluster=np.array([2, 3, 5]),
        area_ratio=0.7,
    )
    covariance = np.eye(9) + 0.7 * member @ member.T + 0.4 * in_cluster @ in_cluster.T
    np.testing.assert_allclose(root @ root.T, rows.T @ np.linalg.solve(covariance, rows))


def test_run_totals():
    totals = stan_function("run_totals")(values=np.array([1.0, 2, 4, 8, 16]), last=np.array([2, 3, 5]))
    np.testing.assert_allclose(totals, [3, 4, 24])
