{% from "macros.stan" import cholesky %}

{% macro data(c) %}
int<lower=2> K;  // atoms of the truncated Dirichlet process
row_vector<lower=0, upper=1>[Q] in_fixed;  // 1 where the fixed effects hold a column's mean
row_vector[cell(Q, Q)] atom_information;  // roughly what data say of a heavy atom, packed
real<lower=0> half_weight;  // the weight at which an atom is given half of that
int<lower=0, upper=1> guarded;  // 1 to guard the sum over labels against overflow
{% endmacro %}

{% macro parameters(c) %}
vector<lower=0, upper=1>[K - 1] stick;  // uniform variables behind the weights
matrix[K, Q] atom_raw;  // atoms, on the sampler's scale
{% endmacro %}

{% macro transformed_parameters(c) %}
vector[K] log_weight = stick_breaking(stick, concentration);  // each cluster's log probability
matrix[Q, Q] subject_L = {{ cholesky(c.scale) }};  // Cholesky factor of the base covariance
// Draws from the base: non-centred while their clusters are empty, and more centred as they fill.
// Each row is the Cholesky factor of a rough precision, which changes the speed alone.
matrix[K, cols(atom_information)] atom_root;  // packed
{
matrix[K, cols(atom_information)] rough
= add_precision(inv_logit(log_weight - log(half_weight)) * atom_information, subject_L);
atom_root = cholesky_rows(rough, Q);
}
matrix[K, Q] atom = backward_rows(atom_root, atom_raw);  // the atoms
// Atoms less their weighted mean, so that the fixed effects are population means
matrix[K, Q] cluster_effect = atom - rep_matrix((exp(log_weight)' * atom) .* in_fixed, K);
{% endmacro %}

{% macro priors(c) %}
target += normal_rows_lpdf(atom | subject_L);
target += -log_det_rows(atom_root, Q);  // Jacobian
{% endmacro %}
