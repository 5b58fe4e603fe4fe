// Smoothed indicators that a position lies beyond atom k, with a row for each position and a
// column for each atom but the last. The cuts between atoms are standard logistic quantiles of
// the cumulative weights, and each step from 0 to 1 is a logistic curve whose scale is
// `softness`.
matrix soft_steps(vector position, vector weight, real softness) {
int K = rows(weight);
vector[K - 1] below = cumulative_sum(weight[1:(K - 1)]);
vector[K - 1] above = reverse(cumulative_sum(reverse(weight[2:K])));
return inv_logit((rep_matrix(position, K - 1) - rep_matrix(log(below ./ above)', rows(position)))
/ softness);
}
