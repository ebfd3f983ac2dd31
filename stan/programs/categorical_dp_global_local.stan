// sae-stan, categorical family, model 'dp-global-local'.
// Each area's counts are multinomial. Its logits against the reference category are one intercept
// plus effects, which come from one global Dirichlet process or, with a chance below one half,
// from a local process for each category (Jo, Nandram and Kim, 2021, model 8).
//
//   n_i ~ Multinomial(p_i)
//   log(p_ik / p_iK) = theta + eta_ik,  phi ~ U(1/2, 1),  each variance s has density 1 / (1 + s)^2
//   eta_i ~ phi G_0 + (1 - phi) prod_k G_k,  theta flat
//   G_0 ~ DP(alpha_0, N(0, s I)),  G_k ~ DP(alpha_1, N(0, s_k))
//   Each DP is a truncated stick-breaking process, and each concentration has density 1 / (1 + alpha)^2.
//
functions {
  // The weight of each stick and, last, the mass left over. A stick leaves uniform^(1 / concentration)
  // of what it finds: that is the Beta(1, concentration) break, without its funnel.
  vector stick_weights(vector uniform, real concentration) {
    vector[rows(uniform)] log_kept = log(uniform) / concentration;
    return append_row(-expm1(log_kept) .* exp(cumulative_sum(log_kept) - log_kept), exp(sum(log_kept)));
  }

  // N(0, variance) effects and, last, their log density with the Jacobian. Each is placed as if it had
  // been observed at `guess` with precision `evidence`, so that used and idle atoms both sample well.
  vector partly_centred_effects(vector raw, real variance, real guess, vector evidence) {
    vector[rows(raw)] scale = inv_sqrt(inv(variance) + evidence);
    vector[rows(raw)] effect = scale .* (raw + scale .* evidence * guess);
    return append_row(effect, normal_lpdf(effect | 0, sqrt(variance)) + sum(log(scale)));
  }

  // Stick weights with the mass left over, the last element, shared equally among them.
  vector spread_leftover(vector weights) {
    int J = rows(weights) - 1;
    return weights[1:J] + weights[J + 1] / J;
  }

  // The summed log mass of the areas (columns of `counts`) when each takes the logits of one atom
  // (a row of `logits`) with chance `weight`, less the multinomial coefficients.
  real logit_mixture_log_mass(matrix counts, matrix logits, vector weight) {
    int J = rows(logits);
    int D = cols(logits);
    vector[J] log_reference = -log1p(exp(logits) * rep_vector(1, D));
    // The floor keeps the gradient finite where a weight underflows.
    matrix[J, cols(counts)] joint
        = append_col(append_col(logits, log_reference), log(weight + 1e-300))
          * append_row(append_row(counts[1:D], rep_row_vector(1, D + 1) * counts), rep_row_vector(1, cols(counts)));
    real total = 0;
    for (area in 1:cols(counts)) {
      total += log_sum_exp(joint[:, area]);
    }
    return total;
  }
}
data {
  int<lower=2> K;  // categories
  int<lower=1> M;  // sampled areas
  matrix<lower=0>[M, K] counts;  // the reference category is last
  int<lower=2> J;  // sticks of the global process
  int<lower=2> L;  // sticks of each local process
  int<lower=2> C;  // combinations of one local atom for each logit
  array[K - 1, C] int<lower=1, upper=L> combination;
  // From a pilot fit. These change the speed, never the posterior.
  vector[K - 1] overall_logit;
  real<lower=0> evidence;  // the precision with which the table fixes an atom of weight 1
}
transformed data {
  int D = K - 1;
  matrix[K, M] counts_by_area = counts';
}
parameters {
  real intercept;
  real log_global_variance;
  vector[D] log_local_variance;
  real<lower=0.5, upper=1> global_weight;
  real log_dp_concentration;
  real log_local_dp_concentration;
  vector<lower=0, upper=1>[J] global_uniform;
  array[D] vector<lower=0, upper=1>[L] local_uniform;
  matrix[J, D] global_raw;
  matrix[L, D] local_raw;
}
transformed parameters {
  vector[J + 1] global_sticks = stick_weights(global_uniform, exp(log_dp_concentration));
  matrix[L + 1, D] local_sticks;
  matrix[J, D] global_logits;
  matrix[L, D] local_logits;
  real log_base = 0;  // the atoms' density under their base measures
  for (d in 1:D) {
    vector[L + 1] sticks = stick_weights(local_uniform[d], exp(log_local_dp_concentration));
    vector[J + 1] global_effects = partly_centred_effects(
        global_raw[:, d], exp(log_global_variance), overall_logit[d] - intercept,
        0.5 + evidence * spread_leftover(global_sticks));
    vector[L + 1] local_effects = partly_centred_effects(
        local_raw[:, d], exp(log_local_variance[d]), overall_logit[d] - intercept,
        0.5 + evidence * (1 - global_weight) * spread_leftover(sticks));
    local_sticks[:, d] = sticks;
    global_logits[:, d] = intercept + global_effects[1:J];
    local_logits[:, d] = intercept + local_effects[1:L];
    log_base += global_effects[J + 1] + local_effects[L + 1];
  }
}
model {
  // An area takes one global atom or one combination of local atoms; the choice is summed out.
  matrix[J + C, D] logits;
  vector[C] combination_weight = rep_vector(1 - global_weight, C);
  for (d in 1:D) {
    vector[L] local_weight = spread_leftover(local_sticks[:, d]);
    vector[L] local_logit = local_logits[:, d];
    combination_weight = combination_weight .* local_weight[combination[d]];
    logits[:, d] = append_row(global_logits[:, d], local_logit[combination[d]]);
  }
  log_global_variance ~ logistic(0, 1);  // each variance and concentration has density 1 / (1 + x)^2
  log_local_variance ~ logistic(0, 1);
  log_dp_concentration ~ logistic(0, 1);
  log_local_dp_concentration ~ logistic(0, 1);
  target += log_base;
  target += logit_mixture_log_mass(counts_by_area, logits,
                                   append_row(global_weight * spread_leftover(global_sticks), combination_weight));
}
