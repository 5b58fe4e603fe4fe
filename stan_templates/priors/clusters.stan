{% from "macros.stan" import cholesky, scaled %}

{% macro data(clusters) %}
int<lower=2> K;  // atoms of the truncated Dirichlet process
row_vector<lower=0, upper=1>[Q] in_fixed;  // 1 where the fixed effects hold a column's mean
row_vector[cell(Q, Q)] atom_information;  // roughly what data say of a heavy atom, packed
real<lower=0> half_weight;  // the weight at which an atom is given half of that
int<lower=0, upper=1> guarded;  // 1 guards the sum over labels; 0 is faster, but can overflow from a poor start
{% if clusters.tilt %}
matrix[arms, arms - 1] arm_contrasts;  // orthonormal columns that sum to zero
real<lower=0> tilt_information;  // roughly what data say of the tilts; it changes the speed alone
{% endif %}
{% endmacro %}

{% macro parameters(clusters) %}
vector<lower=0, upper=1>[K - 1] stick;  // uniform variables behind the weights
matrix[K, Q] atom_raw;  // atoms, on the sampler's scale
{% if clusters.tilt %}
matrix[arms - 1, K] tilt_raw;  // contrasts of the arms' log weights, on the sampler's scale
{% endif %}
{% endmacro %}

{% macro transformed_parameters(clusters) %}
vector[K] log_weight = stick_breaking(stick, concentration);  // each cluster's log probability
matrix[Q, Q] subject_L = {{ cholesky(clusters.scale) }};  // Cholesky factor of the base covariance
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
{% if clusters.tilt %}
// Each arm tilts the weights. Tilts are non-centred in light clusters, and centred in heavy ones.
vector[K] tilt_shrink = inv_sqrt(1 + square(tilt_sd) * tilt_information * exp(log_weight));
matrix[arms - 1, K] tilt_z = tilt_raw .* rep_matrix(tilt_shrink', arms - 1);  // standard normals
matrix[arms, K] arm_log_weight = rep_matrix(log_weight', arms) + tilt_sd * arm_contrasts * tilt_z;
for (a in 1:arms) {
arm_log_weight[a] = log_softmax(arm_log_weight[a]')';
}
// What each arm takes off the atoms, so that the fixed effects are its means too
matrix[arms, Q] arm_centre = (exp(arm_log_weight) * cluster_effect) .* rep_matrix(in_fixed, arms);
{% endif %}
{% endmacro %}

{% macro priors(clusters) %}
target += normal_rows_lpdf(atom | subject_L);
target += -log_det_rows(atom_root, Q);  // Jacobian
{% if clusters.tilt %}
target += std_normal_lpdf(to_vector(tilt_z));
target += (arms - 1) * sum(log(tilt_shrink));  // Jacobian
{% endif %}
{% endmacro %}

{% macro plain_data(clusters) %}
int<lower=2> K;  // atoms of the truncated Dirichlet process
{% endmacro %}

{% macro plain_parameters(clusters) %}
vector<lower=0, upper=1>[K - 1] stick_share;  // what each atom breaks off the stick that is left
matrix[K, Q] atom_z;  // standardised atoms
{% if clusters.tilt %}
matrix[arms, K] tilt_z;  // standardised departures of each arm's log weights
{% endif %}
{% endmacro %}

{% macro plain_transformed(clusters) %}
{% set only = "" if clusters.in_fixed.all() else " * diag_matrix(%s')" % clusters.in_fixed | row %}
// Subjects fall into clusters: a Dirichlet process, by stick-breaking
vector[K] log_weight = append_row(log(stick_share), 0) + append_row(0, cumulative_sum(log1m(stick_share)));
matrix[K, Q] cluster_effect = {{ scaled(clusters.scale, "atom_z") }};  // the atoms
{% if clusters.tilt %}
// Each arm tilts the weights. Its mean of the atoms is taken off where a fixed effect carries it.
matrix[arms, K] arm_log_weight;
matrix[arms, Q] arm_centre;
for (a in 1:arms) {
row_vector[K] tilt = tilt_sd * (tilt_z[a] - rep_row_vector(1.0 / arms, arms) * tilt_z);
arm_log_weight[a] = log_softmax(log_weight + tilt')';
arm_centre[a] = exp(arm_log_weight[a]) * cluster_effect{{ only }};
}
{% else %}
// Their mean is taken off, on the columns where a fixed effect carries it
cluster_effect = cluster_effect - rep_matrix(exp(log_weight)' * cluster_effect{{ only }}, K);
{% endif %}
{% endmacro %}

{% macro plain_priors(clusters) %}
stick_share ~ beta(1, concentration);
to_vector(atom_z) ~ std_normal();
{% if clusters.tilt %}
to_vector(tilt_z) ~ std_normal();
{% endif %}
{% endmacro %}
