// sae-stan, categorical family, model 'complete'.
// Each area's counts are multinomial. All areas have the same shares, with a uniform prior (Jo,
// Nandram and Kim, 2021, model 2).
//
//   n_i ~ Multinomial(p_i)
//   p_i = p,  p ~ Dirichlet(1)
//
data {
  int<lower=2> K;  // categories
  vector<lower=0>[K] counts;  // summed over the areas
}
parameters {
  vector[K] gamma_raw;
}
transformed parameters {
  // Dirichlet shares are Gamma variables over their sum; their logs are scaled to be near N(0, 1).
  vector[K] log_gamma = log1p(counts) + gamma_raw ./ sqrt(1 + counts);
  vector[K] share = softmax(log_gamma);
}
model {
  target += dot_product(1 + counts, log_gamma) - sum(exp(log_gamma));
}
