// sae-stan, categorical family, model 'none'.
// Each area's counts are multinomial. Each area has its own shares, with a uniform prior, and
// borrows nothing from the others (Jo, Nandram and Kim, 2021, model 1).
//
//   n_i ~ Multinomial(p_i)
//   p_i ~ Dirichlet(1), independently
//
functions {
  // diag_pre_multiply(v, m), whose gradient in the embedded engine is quadratic in the rows.
  matrix scale_rows(vector v, matrix m) {
    return rep_matrix(v, cols(m)) .* m;
  }
}
data {
  int<lower=2> K;  // categories
  int<lower=1> M;  // sampled areas
  matrix<lower=0>[M, K] counts;
}
parameters {
  simplex[K] prior_share;  // of an area with no sample; the sampled areas need no Markov chain
}
model {
  prior_share ~ dirichlet(rep_vector(1, K));
}
generated quantities {
  matrix[M, K] share;  // exact Dirichlet(1 + counts) draws
  {
    matrix[M, K] gammas = to_matrix(to_vector(gamma_rng(to_vector(1 + counts), 1)), M, K);
    share = scale_rows(inv(gammas * rep_vector(1, K)), gammas);
  }
}
