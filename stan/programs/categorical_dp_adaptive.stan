// sae-stan, categorical family, model 'dp-adaptive'.
// Each area's counts are multinomial. Areas fall into clusters with the same shares, by a
// Dirichlet process whose base measure is a Dirichlet distribution with an estimated mean and
// concentration (Jo, Nandram and Kim, 2021, model 6).
//
//   n_i ~ Multinomial(p_i)
//   p_i ~ G,  G ~ DP(alpha, Dirichlet(mu tau))
//   mu uniform on the simplex,  p(tau) = 1 / (1 + tau)^2
//   Each DP is a truncated stick-breaking process, and each concentration has density 1 / (1 + alpha)^2.
//
// The draws then go through sae_stan.families.categorical.moves, which repeats these priors.
//
functions {
  // The weight of each stick and, last, the mass left over. A stick leaves uniform^(1 / concentration)
  // of what it finds: that is the Beta(1, concentration) break, without its funnel.
  vector stick_weights(vector uniform, real concentration) {
    vector[rows(uniform)] log_kept = log(uniform) / concentration;
    return append_row(-expm1(log_kept) .* exp(cumulative_sum(log_kept) - log_kept), exp(sum(log_kept)));
  }

  // exp(x), levelling off at 1e8. Far beyond that, differences of lgamma are rounding noise, in
  // which a chain can stick.
  real capped_concentration(real log_concentration) {
    return inv(exp(-log_concentration) + 1e-8);
  }

  // Rows of log shares and, in a last column, the log Jacobian of their log ratios. A row is close to
  // Dirichlet(shape) when `raw` is standard logistic: each category takes a Beta part of what is left,
  // whose logit has slope 1 / own in one tail and 1 / rest in the other. Any shape gives the same
  // posterior. `later[d, k]` is 1 where k > d.
  matrix near_dirichlet_log_shares(matrix raw, matrix shape, matrix later) {
    int J = rows(raw);
    int D = cols(raw);
    matrix[J, D] own = shape[:, 1:D];
    matrix[J, D] rest = shape * later';
    matrix[J, D] slope = 0.5 * sqrt(inv(own + 1) + inv(rest + 1));
    matrix[J, D] log_rank = log_inv_logit(raw);
    matrix[J, D] rank_above = inv_logit(-raw);
    matrix[J, D] log_odds = log((own + 0.5) ./ (rest + 0.5)) + slope .* raw
                            + log_rank ./ own - (log_rank - raw) ./ rest;
    matrix[J, D] log_part = log_inv_logit(log_odds);
    return append_col(append_col(log_part, rep_vector(0, J)) + (log_part - log_odds) * later,
                      log(slope + rank_above ./ own + (1 - rank_above) ./ rest) * rep_vector(1, D));
  }

  // The log mass of each row of counts with its Dirichlet(shape) shares integrated out, less the
  // multinomial coefficient.
  vector dirichlet_log_mass(matrix counts, vector sample_size, vector shape) {
    real concentration = sum(shape);
    return lgamma(counts + rep_matrix(shape', rows(counts))) * rep_vector(1, cols(counts))
           - lgamma(sample_size + concentration) + (lgamma(concentration) - sum(lgamma(shape)));
  }

  // The mass that each stick finds before it breaks. One minus a sum of weights would round to zero.
  vector remaining_weights(vector uniform, real concentration) {
    return exp((cumulative_sum(log(uniform)) - log(uniform)) / concentration);
  }

  // Entry (j + 1, a + 1) is the joint mass of the first a anchors' counts and of their using exactly
  // atoms 1 to j, when atoms are numbered as they appear: an anchor joins an atom in use, by its weight,
  // or opens the next, by all the weight that remains. `likelihood` is anchors by atoms.
  matrix anchor_masses(matrix likelihood, vector weight, vector remaining) {
    int A = rows(likelihood);
    matrix[A + 1, A + 1] mass = rep_matrix(0, A + 1, A + 1);
    mass[1, 1] = 1;
    for (a in 1:A) {
      mass[2:(A + 1), a + 1] = mass[2:(A + 1), a] .* cumulative_sum(weight .* likelihood[a]')
                               + mass[1:A, a] .* remaining .* likelihood[a]';
    }
    return mass;
  }
}
data {
  int<lower=2> K;  // categories
  int<lower=1> M;  // sampled areas
  matrix<lower=0>[M, K] counts;
  int<lower=2> J;  // sticks; an area that falls beyond them has a fresh draw from the base measure
  // Atoms are numbered as they appear among a few unlike areas, the anchors. The process is
  // exchangeable, so this leaves it as it is, and the atoms no longer need to swap labels.
  int<lower=1, upper=J> A;
  array[A] int<lower=1, upper=M> anchor;
  // From a pilot fit. These change the speed, never the posterior.
  row_vector<lower=0>[K] overall_share;
  real<lower=0> evidence;  // how many units' worth the table says about an atom of weight 1
}
transformed data {
  int D = K - 1;
  vector[M] sample_size = counts * rep_vector(1, K);
  // Likelihoods are taken relative to each area's largest, so that they do not underflow.
  vector[M] saturated = (counts .* log(counts + 1e-300)) * rep_vector(1, K) - sample_size .* log(sample_size);
  matrix[M, J] saturated_by_atom = rep_matrix(saturated, J);
  vector[M] not_anchor = rep_vector(1, M);
  matrix[J, K] anchor_counts = rep_matrix(0, J, K);
  matrix[D, K] later = rep_matrix(0, D, K);
  for (a in 1:A) {
    not_anchor[anchor[a]] = 0;
    anchor_counts[a] = counts[anchor[a]];
  }
  for (d in 1:D) {
    later[d, (d + 1):K] = rep_row_vector(1, K - d);
  }
}
parameters {
  matrix[1, D] mean_share_raw;
  real log_concentration;
  real log_dp_concentration;
  vector<lower=0, upper=1>[J] stick_uniform;
  matrix[J, D] atom_raw;
}
transformed parameters {
  real dp_concentration = exp(log_dp_concentration);
  vector[J + 1] weight = stick_weights(stick_uniform, dp_concentration);
  vector[K] shape;
  matrix[J, K] log_atom;
  real log_jacobian;
  {
    // The mean share tightens as the concentration grows, and an atom as its weight does.
    real concentration = capped_concentration(log_concentration);
    matrix[1, K + 1] mean_share = near_dirichlet_log_shares(
        mean_share_raw, rep_matrix(1 + overall_share / (inv(concentration) + inv(evidence)), 1), later);
    row_vector[K] log_shape = log(concentration) + mean_share[1, 1:K];
    matrix[J, K] base_shape = rep_matrix(exp(log_shape), J);
    matrix[J, K + 1] atoms = near_dirichlet_log_shares(
        atom_raw, base_shape + anchor_counts + weight[1:J] * (evidence * overall_share), later);
    shape = exp(log_shape)';
    log_atom = atoms[:, 1:K];
    log_jacobian = sum(mean_share) + sum(atoms[:, K + 1]);  // the mean share is uniform
  }
}
model {
  matrix[M, J] likelihood = exp(counts * log_atom' - saturated_by_atom);
  vector[M] fresh = exp(dirichlet_log_mass(counts, sample_size, shape) - saturated);
  vector[A] remaining = remaining_weights(stick_uniform[1:A], dp_concentration);
  matrix[A + 1, A + 1] anchor_mass = anchor_masses(likelihood[anchor, 1:A], weight[1:A], remaining);
  vector[J] pooled_atom = log_atom * shape + (lgamma(sum(shape)) - sum(lgamma(shape)));
  log_concentration ~ logistic(0, 1);  // a concentration has density 1 / (1 + x)^2
  log_dp_concentration ~ logistic(0, 1);
  target += log_jacobian;
  target += sum(pooled_atom);
  target += log(sum(anchor_mass[:, A + 1]));
  target += dot_product(not_anchor, log(likelihood * weight[1:J] + weight[J + 1] * fresh));
}
generated quantities {
  array[M] int label;  // each area's atom; J + 1 is beyond the sticks
  {
    matrix[M, J] likelihood = exp(counts * log_atom' - saturated_by_atom);
    vector[M] fresh = exp(dirichlet_log_mass(counts, sample_size, shape) - saturated);
    vector[A] remaining = remaining_weights(stick_uniform[1:A], dp_concentration);
    matrix[A + 1, A + 1] anchor_mass = anchor_masses(likelihood[anchor, 1:A], weight[1:A], remaining);
    int in_use = categorical_rng(anchor_mass[:, A + 1] / sum(anchor_mass[:, A + 1])) - 1;
    for (area in 1:M) {
      vector[J + 1] chance = weight .* append_row(likelihood[area]', fresh[area]);
      label[area] = categorical_rng(chance / sum(chance));
    }
    // The anchors' labels depend on one another, so they are drawn afresh, from the last to the first.
    for (back in 1:A) {
      int a = A + 1 - back;
      vector[A + 1] chance;
      for (j in 1:A) {
        chance[j] = (j <= in_use) * anchor_mass[in_use + 1, a] * weight[j] * likelihood[anchor[a], j];
      }
      chance[A + 1] = anchor_mass[in_use, a] * remaining[in_use] * likelihood[anchor[a], in_use];
      label[anchor[a]] = categorical_rng(chance / sum(chance));
      if (label[anchor[a]] > A) {
        label[anchor[a]] = in_use;
        in_use -= 1;
      }
    }
  }
}
