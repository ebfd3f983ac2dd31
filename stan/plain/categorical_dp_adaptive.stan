// sae-stan, categorical family, model 'dp-adaptive', written plainly.
//   n_i ~ Multinomial(p_i)
//   p_i ~ G,  G ~ DP(alpha, Dirichlet(mu tau))
//   mu uniform on the simplex,  p(tau) = 1 / (1 + tau)^2
//   Each DP is a truncated stick-breaking process, and each concentration has density 1 / (1 + alpha)^2.
// A parameter with no stated prior has a flat one. An offset or multiplier only helps the sampler.
functions {
  // log(n! / (n_1! ... n_K!))
  real log_coefficient(vector counts) {
    return lgamma(sum(counts) + 1) - sum(lgamma(counts + 1));
  }
  // The log mass of the counts, with their Dirichlet(shape) shares integrated out.
  real pooled_mass(vector counts, vector shape) {
    return log_coefficient(counts) + sum(lgamma(counts + shape) - lgamma(shape))
           + lgamma(sum(shape)) - lgamma(sum(counts + shape));
  }
  // The joint log mass of the counts and of each atom; and last, of a fresh atom beyond the sticks.
  vector by_atom(vector counts, vector log_weight, matrix log_atom, vector shape) {
    return log_weight + append_row(log_coefficient(counts) + log_atom * counts, pooled_mass(counts, shape));
  }
}
data {
  int<lower=1> M;  // areas; one with no sample has counts of 0
  int<lower=2> K;  // categories
  array[M] vector<lower=0>[K] counts;  // effective ones, if there are weights or clusters
  int<lower=0, upper=1> has_sizes;  // if not, the estimates are the model's own shares
  array[M] vector<lower=0>[K] seen;  // the people whose categories are known
  vector<lower=0>[M] unseen;
  array[M] int<lower=0> drawn;  // that number, rounded up
  int<lower=2> J;  // sticks
}
parameters {
  simplex[K] mu;
  real<lower=0, upper=1e8> tau;  // far past that bound, differences of lgamma are rounding noise
  real<lower=0> alpha;
  vector<lower=0, upper=1>[J] uniform;  // 1 - uniform^(1 / alpha) is a Beta(1, alpha) break
  // Gamma(mu tau) variables over their sum are Dirichlet(mu tau).
  matrix<offset=rep_matrix(log(mu * tau), J), multiplier=rep_matrix(inv_sqrt(mu * tau), J)>[K, J] log_gamma;
}
transformed parameters {
  vector[J] log_kept = log(uniform) / alpha;
  vector[J + 1] log_weight = append_row(log1m_exp(log_kept), 0) + append_row(0, cumulative_sum(log_kept));
  matrix[J, K] log_atom;
  for (j in 1:J) {
    log_atom[j] = log_softmax(log_gamma[:, j])';
  }
}
model {
  target += -2 * log1p(tau) - 2 * log1p(alpha);  // their priors
  for (j in 1:J) {
    target += sum(mu * tau .* log_gamma[:, j] - exp(log_gamma[:, j]) - lgamma(mu * tau));
  }
  for (i in 1:M) {
    target += log_sum_exp(by_atom(counts[i], log_weight, log_atom, mu * tau));
  }
}
generated quantities {
  vector[M * K] area_mean;  // the first area's shares, then the second's
  vector[M] log_lik;
  for (i in 1:M) {
    vector[J + 1] log_joint = by_atom(counts[i], log_weight, log_atom, mu * tau);
    int atom = categorical_rng(softmax(log_joint));
    vector[K] p = dirichlet_rng(counts[i] + mu * tau);
    if (atom <= J) {
      p = softmax(log_gamma[:, atom]);
    }
    if (has_sizes) {  // the unseen people are a multinomial draw, made one category at a time
      vector[K] people = seen[i];
      int left = drawn[i];
      for (k in 1:K) {
        int here = binomial_rng(left, p[k] / fmax(sum(p[k:K]), 1e-300));
        people[k] += here * unseen[i] / max(drawn[i], 1);
        left -= here;
      }
      p = people / sum(people);
    }
    area_mean[(K * (i - 1) + 1):(K * i)] = p;
    log_lik[i] = log_sum_exp(log_joint);
  }
}
