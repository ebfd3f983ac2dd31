// sae-stan, categorical family, model 'global-local'.
// Each area's counts are multinomial. Its logits against the reference category are one intercept
// plus normal effects, which have one global variance or, with a chance below one half, a local
// variance for each category (Jo, Nandram and Kim, 2021, model 5).
//
//   n_i ~ Multinomial(p_i)
//   log(p_ik / p_iK) = theta + eta_ik,  phi ~ U(1/2, 1),  each variance s has density 1 / (1 + s)^2
//   eta_i ~ phi N(0, s I) + (1 - phi) N(0, diag(s_k)),  theta ~ Cauchy(0, 1)
//
functions {
  // diag_pre_multiply(v, m), whose gradient in the embedded engine is quadratic in the rows.
  matrix scale_rows(vector v, matrix m) {
    return rep_matrix(v, cols(m)) .* m;
  }

  // Each area's logits under a N(intercept, variance) prior, and in a last column the log Jacobian.
  // Its log likelihood is taken as score' b - b' (diag(curvature) - coupling coupling') b / 2, which
  // leaves `raw` near standard normal whether the prior or the counts dominate.
  matrix whitened_logits(matrix raw, real intercept, vector variance,
                         matrix score, matrix curvature, matrix coupling) {
    int M = rows(raw);
    int D = cols(raw);
    vector[D] ones = rep_vector(1, D);
    matrix[M, D] precision = rep_matrix(inv(variance)', M);
    matrix[M, D] scale = inv_sqrt(curvature + precision);
    // In units of `scale` the precision is I - direction direction', whose inverse and root are known.
    matrix[M, D] direction = coupling .* scale;
    matrix[M, D] pull = (score + intercept * precision) .* scale;
    vector[M] determinant_left = 1 - square(direction) * ones;
    vector[M] root = sqrt(determinant_left);
    vector[M] along = ((direction .* pull) * ones) ./ determinant_left
                      + ((direction .* raw) * ones) ./ (root + determinant_left);
    return append_col(scale .* (pull + raw + scale_rows(along, direction)), log(scale) * ones - log(root));
  }

  // Each area's logits if their prior is N(intercept, variance) and, in a last column, their joint log
  // density with the counts, Jacobian included and constants left out.
  matrix logit_component(matrix raw, real intercept, vector variance, matrix counts,
                         matrix score, matrix curvature, matrix coupling) {
    int D = cols(raw);
    vector[D] ones = rep_vector(1, D);
    matrix[rows(raw), D + 1] whitened = whitened_logits(raw, intercept, variance, score, curvature, coupling);
    matrix[rows(raw), D] logits = whitened[:, 1:D];
    vector[rows(raw)] log_likelihood = (counts[:, 1:D] .* logits) * ones
                                       - (counts * rep_vector(1, D + 1)) .* log1p(exp(logits) * ones);
    vector[rows(raw)] log_prior = -square(logits - intercept) * (0.5 * inv(variance)) - 0.5 * sum(log(variance));
    return append_col(logits, whitened[:, D + 1] + log_likelihood + log_prior);
  }

  // log_mix(weight, first[i], second[i]) for every i: each indicator is summed out. It starts from the
  // larger part, since the smaller can be so far below that adding it back would leave only rounding.
  vector two_part_mixture(real weight, vector first, vector second) {
    vector[rows(first)] larger = fmax(log(weight) + first, log1m(weight) + second);
    return larger + log1p_exp(fmin(log(weight) + first, log1m(weight) + second) - larger);
  }
}
data {
  int<lower=2> K;  // categories
  int<lower=1> M;  // sampled areas
  matrix<lower=0>[M, K] counts;  // the reference category is last
  // Each area's log likelihood to second order. These change the speed, never the posterior.
  matrix[M, K - 1] score;
  matrix<lower=0>[M, K - 1] curvature;
  matrix<lower=0>[M, K - 1] coupling;
}
parameters {
  real intercept;
  real log_global_variance;
  vector[K - 1] log_local_variance;
  real<lower=0.5, upper=1> global_weight;
  matrix[M, K - 1] logit_raw;  // one set for both components, each of which whitens it in its own way
}
transformed parameters {
  matrix[M, K] if_global = logit_component(logit_raw, intercept, rep_vector(exp(log_global_variance), K - 1),
                                           counts, score, curvature, coupling);
  matrix[M, K] if_local = logit_component(logit_raw, intercept, exp(log_local_variance),
                                          counts, score, curvature, coupling);
}
model {
  intercept ~ cauchy(0, 1);
  log_global_variance ~ logistic(0, 1);  // a variance has density 1 / (1 + x)^2
  log_local_variance ~ logistic(0, 1);
  target += sum(two_part_mixture(global_weight, if_global[:, K], if_local[:, K]));
}
