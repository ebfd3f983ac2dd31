// sae-stan, categorical family, model 'restricted'.
// Each area's counts are multinomial. With a chance above one half an area's shares come from a
// common Dirichlet distribution, whose mean and concentration are estimated, and otherwise from
// the uniform one (Jo, Nandram and Kim, 2021, model 4).
//
//   n_i ~ Multinomial(p_i)
//   p_i ~ phi Dirichlet(mu tau) + (1 - phi) Dirichlet(1),  phi ~ U(1/2, 1)
//   mu uniform on the simplex,  p(tau) = 1 / (1 + tau)^2
//
functions {
  // The log mass of each row of counts with its Dirichlet(shape) shares integrated out, less the
  // multinomial coefficient.
  vector dirichlet_log_mass(matrix counts, vector sample_size, vector shape) {
    real concentration = sum(shape);
    return lgamma(counts + rep_matrix(shape', rows(counts))) * rep_vector(1, cols(counts))
           - lgamma(sample_size + concentration) + (lgamma(concentration) - sum(lgamma(shape)));
  }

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

  // log_mix(weight, first[i], second[i]) for every i: each indicator is summed out. It starts from the
  // larger part, since the smaller can be so far below that adding it back would leave only rounding.
  vector two_part_mixture(real weight, vector first, vector second) {
    vector[rows(first)] larger = fmax(log(weight) + first, log1m(weight) + second);
    return larger + log1p_exp(fmin(log(weight) + first, log1m(weight) + second) - larger);
  }

  // The log of the part of a point's density that each mode claims. The parts sum to one, and follow
  // Student t kernels with four degrees of freedom, so that a point belongs mostly to its own mode.
  vector mode_log_claims(vector point, array[] vector centre, array[] matrix inverse_root, vector log_height) {
    vector[rows(log_height)] distance;
    for (mode in 1:rows(log_height)) {
      distance[mode] = dot_self(inverse_root[mode] * (point - centre[mode]));
    }
    return log_softmax(log_height - 0.5 * (rows(point) + 4) * log1p(distance / 4));
  }
}
data {
  int<lower=2> K;  // categories
  int<lower=1> M;  // sampled areas
  matrix<lower=0>[M, K] counts;
  // The modes that a pilot fit found. These change the mixing, never the posterior.
  int<lower=1> Q;
  array[Q] vector[K + 1] centre;
  array[Q] matrix[K + 1, K + 1] root;  // lower triangular
  vector[Q] log_height;
}
transformed data {
  vector[M] sample_size = counts * rep_vector(1, K);
  vector[M] unpooled = dirichlet_log_mass(counts, sample_size, rep_vector(1, K));
  array[Q] matrix[K + 1, K + 1] inverse_root;
  vector[Q] log_jacobian;
  for (mode in 1:Q) {
    inverse_root[mode] = inverse(root[mode]);
    log_jacobian[mode] = sum(log(diagonal(root[mode])));
  }
}
parameters {
  vector[K + 1] raw;  // the areas' own shares and indicators are integrated out
}
transformed parameters {
  // Each group of like areas that could be the pooled one makes a mode, and chains do not cross between
  // them. So `raw` stands for a point near every mode at once, and the choice of mode is summed out.
  vector[Q] log_joint;
  for (mode in 1:Q) {
    vector[K + 1] point = centre[mode] + root[mode] * raw;  // the log shape, then logit(2 weight - 1)
    vector[M] pooled = dirichlet_log_mass(counts, sample_size, dirichlet_shape(point[1:K]));
    log_joint[mode] = log_shape_prior(point[1:K]) + logistic_lpdf(point[K + 1] | 0, 1)
                      + sum(two_part_mixture((1 + inv_logit(point[K + 1])) / 2, pooled, unpooled))
                      + log_jacobian[mode] + mode_log_claims(point, centre, inverse_root, log_height)[mode];
  }
}
model {
  target += log_sum_exp(log_joint);
}
generated quantities {
  vector[K] shape;
  real pooled_weight;
  {
    int mode = categorical_rng(softmax(log_joint));
    vector[K + 1] point = centre[mode] + root[mode] * raw;
    shape = dirichlet_shape(point[1:K]);
    pooled_weight = (1 + inv_logit(point[K + 1])) / 2;
  }
}
