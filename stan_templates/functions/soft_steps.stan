// How far each position is past each cut between atoms, from 0 to 1. The cuts divide a
// standard logistic distribution by the weights.
matrix soft_steps(vector position, vector weight, real softness) {
int K = rows(weight);
vector[K - 1] below = cumulative_sum(weight[1:(K - 1)]);
vector[K - 1] above = reverse(cumulative_sum(reverse(weight[2:K])));
return inv_logit((rep_matrix(position, K - 1) - rep_matrix(log(below ./ above)', rows(position)))
/ softness);
}
