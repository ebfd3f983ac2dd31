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
