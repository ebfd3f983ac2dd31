// sae-stan, categorical family, model 'adaptive', written plainly.
//   n_i ~ Multinomial(p_i)
//   p_i ~ Dirichlet(mu tau)
//   mu uniform on the simplex,  p(tau) = 1 / (1 + tau)^2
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
}
data {
  int<lower=1> M;  // areas; one with no sample has counts of 0
  int<lower=2> K;  // categories
  array[M] vector<lower=0>[K] counts;  // effective ones, if there are weights or clusters
  int<lower=0, upper=1> has_sizes;  // if not, the estimates are the model's own shares
  array[M] vector<lower=0>[K] seen;  // the people whose categories are known
  vector<lower=0>[M] unseen;
  array[M] int<lower=0> drawn;  // that number, rounded up
}
parameters {
  simplex[K] mu;
  real<lower=0, upper=1e8> tau;  // far past that bound, differences of lgamma are rounding noise
}
model {
  target += -2 * log1p(tau);  // its prior
  for (i in 1:M) {
    target += pooled_mass(counts[i], mu * tau);
  }
}
generated quantities {
  vector[M * K] area_mean;  // the first area's shares, then the second's
  vector[M] log_lik;
  for (i in 1:M) {
    vector[K] p = dirichlet_rng(counts[i] + mu * tau);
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
    log_lik[i] = pooled_mass(counts[i], mu * tau);
  }
}
