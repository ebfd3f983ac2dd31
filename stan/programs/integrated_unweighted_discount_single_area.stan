// sae-stan, integrated family, model 'unweighted-discount' (single-area).
// Each unit's response is a linear function of its covariates, plus a normal effect shared by its
// area, plus an error. Errors are normal, with a precision in proportion to the unit's adjusted
// weight. The non-probability sample has equal weights. A discount between 0 and 1 multiplies the
// precision of the non-probability sample. Each area has its own, from a common beta distribution;
// a single area has one with a uniform prior (Nandram and Rao, 2024).
//
//   survey:  y_j ~ N(x_j'beta, sigma^2 / w_j)
//   other sample:  y_j ~ N(x_j'beta, sigma^2 / (a w_j))
//   a ~ U(0, 1),  p(beta, sigma^2) = 1 / sigma^2
//
functions {
  // The lower Cholesky factor of a matrix that is symmetric but for rounding.
  matrix symmetric_root(matrix m) {
    return cholesky_decompose(0.5 * (m + m'));
  }

  // The log likelihood of a normal regression with its flat-prior coefficients and its variance
  // integrated out: -log|X'X| / 2 - df log(RSS) / 2. `root` is the Cholesky factor of the cross
  // products of (X, y).
  real collapsed_regression(matrix root, real df) {
    vector[rows(root)] log_diagonal = log(diagonal(root));
    return -sum(log_diagonal) - (df - 1) * log_diagonal[rows(root)];
  }

  // The least-squares coefficients plus noise of covariance (X'X)^-1: an exact posterior draw when
  // `noise` is N(0, sigma^2 I). `root` is the Cholesky factor of the cross products of (X, y).
  vector regression_coefficients(matrix root, vector noise) {
    int P = rows(root) - 1;
    return mdivide_right_tri_low(root[P + 1, 1:P] + noise', root[1:P, 1:P])';
  }
}
data {
  int<lower=2> Q;  // columns of z = (x, y), where x[1] = 1
  real<lower=0> df;  // units, less coefficients
  matrix[Q, Q] survey_cross;  // the sum of w z z', with w the adjusted weight
  matrix[Q, Q] nonprob_cross;
  real<lower=0> nonprob_units;
}
parameters {
  real<lower=0, upper=1> discount;
}
model {
  matrix[Q, Q] root = symmetric_root(survey_cross + discount * nonprob_cross);
  target += 0.5 * nonprob_units * log(discount);
  target += collapsed_regression(root, df);
}
generated quantities {
  real error_variance;
  vector[Q - 1] coefficients;
  {
    matrix[Q, Q] root = symmetric_root(survey_cross + discount * nonprob_cross);
    error_variance = square(root[Q, Q]) / chi_square_rng(df);
    coefficients = regression_coefficients(root, to_vector(normal_rng(rep_vector(0, Q - 1), sqrt(error_variance))));
  }
}
