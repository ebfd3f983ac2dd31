// sae-stan, categorical family, model 'adaptive'.
// Each area's counts are multinomial. The areas' shares come from one Dirichlet distribution,
// whose mean and concentration are estimated (Jo, Nandram and Kim, 2021, model 3).
//
//   n_i ~ Multinomial(p_i)
//   p_i ~ Dirichlet(mu tau)
//   mu uniform on the simplex,  p(tau) = 1 / (1 + tau)^2
//
functions {
  // exp(x), levelling off at 1e8. Far beyond that, differences of lgamma are rounding noise, in
  // which a chain can stick.
  real capped_concentration(real log_concentration) {
    return inv(exp(-log_concentration) + 1e-8);
  }

  // The Dirichlet's parameters, mean share times concentration, from their uncapped logs.
  vector dirichlet_shape(vector log_shape) {
    return capped_concentration(log_sum_exp(log_shape)) * softmax(log_shape);
  }

  // The log prior density of log(mean share * concentration), up to a constant: the mean share is
  // uniform on the simplex, and the concentration has density 1 / (1 + x)^2.
  real log_shape_prior(vector log_shape) {
    real log_concentration = log_sum_exp(log_shape);
    return logistic_lpdf(log_concentration | 0, 1) + sum(log_shape) - rows(log_shape) * log_concentration;
  }
}
data {
  int<lower=2> K;  // categories
  // The likelihood needs only how many areas have each count in each category, and each sample size.
  int<lower=1> C;
  vector<lower=0>[C] count;  // may have fractions
  array[C] int<lower=1, upper=K> count_category;
  vector<lower=1>[C] areas_with_count;
  int<lower=1> S;
  vector<lower=0>[S] sample_size;
  vector<lower=1>[S] areas_with_size;
  // From a pilot fit. These change the speed, never the posterior.
  vector[K] centre;
  matrix[K, K] root;
}
parameters {
  vector[K] shape_raw;  // the areas' own shares are integrated out
}
transformed parameters {
  vector[K] log_shape = centre + root * shape_raw;
  vector[K] shape = dirichlet_shape(log_shape);
}
model {
  vector[K] log_gamma_shape = lgamma(shape);
  target += log_shape_prior(log_shape);
  target += dot_product(areas_with_count, lgamma(count + shape[count_category]) - log_gamma_shape[count_category]);
  target += dot_product(areas_with_size, lgamma(sum(shape)) - lgamma(sample_size + sum(shape)));
}
