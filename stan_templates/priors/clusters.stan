{% from "macros.stan" import cholesky, scaled %}

{% macro data(clusters) %}
// The effects follow a Dirichlet process, truncated at K atoms (Ishwaran and James 2001). An atom
// is a mixture component: one value of the effects, which a cluster of subjects shares.
int<lower=2> K;  // atoms
row_vector<lower=0, upper=1>[Q] in_fixed;  // 1 where the fixed effects hold a column's mean
row_vector[cell(Q, Q)] atom_information;  // tuning: the information on an atom of large weight, packed
real<lower=0> half_weight;  // tuning: the weight at which an atom has half that information
int<lower=0, upper=1> guarded;  // 1 sums over clusters safely; 0 is faster, but can overflow
{% if clusters.tilt %}
// A tilt is the departure of one arm's log weight of a cluster from the common log weight
matrix[arms, arms - 1] arm_contrasts;  // orthonormal columns that sum to zero
real<lower=0> tilt_information;  // tuning: the information on a tilt, per unit of weight
{% endif %}
{% endmacro %}

{% macro parameters(clusters) %}
vector<lower=0, upper=1>[K - 1] stick;  // uniform variables, from which the weights are made
matrix[K, Q] atom_raw;  // atoms, on the sampler's scale
{% if clusters.tilt %}
matrix[arms - 1, K] tilt_raw;  // contrasts of the arms' log weights, on the sampler's scale
{% endif %}
{% endmacro %}

{% macro transformed_parameters(clusters) %}
vector[K] log_weight = stick_breaking(stick, concentration);  // each cluster's log probability
matrix[Q, Q] subject_L = {{ cholesky(clusters.scale) }};  // Cholesky factor of the atoms' prior covariance
// The atoms are draws from the normal base distribution. Each is sampled in units of its rough
// posterior SD: the prior's while its cluster is empty, and smaller as its weight grows.
// This is partial non-centring (Papaspiliopoulos, Roberts and Skold 2007).
matrix[K, cols(atom_information)] atom_root;  // Cholesky factors of their rough precisions, packed
{
matrix[K, cols(atom_information)] approximate_precision
= add_precision(inv_logit(log_weight - log(half_weight)) * atom_information, subject_L);
atom_root = cholesky_rows(approximate_precision, Q);
}
matrix[K, Q] atom = backward_rows(atom_root, atom_raw);  // the atoms
// Atoms less their weighted mean, so that the fixed effects are population means
matrix[K, Q] cluster_effect = atom - rep_matrix((exp(log_weight)' * atom) .* in_fixed, K);
{% if clusters.tilt %}
// Each arm tilts the weights. The tilts are partly non-centred too: tilt_shrink is a tilt's
// rough posterior SD over its prior SD, which is near 1 for a cluster of little weight.
vector[K] tilt_shrink = inv_sqrt(1 + square(tilt_sd) * tilt_information * exp(log_weight));
matrix[arms - 1, K] tilt_z = tilt_raw .* rep_matrix(tilt_shrink', arms - 1);  // tilts over their SD
matrix[arms, K] arm_log_weight = rep_matrix(log_weight', arms) + tilt_sd * arm_contrasts * tilt_z;
for (a in 1:arms) {
arm_log_weight[a] = log_softmax(arm_log_weight[a]')';
}
// Each arm's mean of the atoms. It is subtracted, so that the fixed effects are the arm's means.
matrix[arms, Q] arm_centre = (exp(arm_log_weight) * cluster_effect) .* rep_matrix(in_fixed, arms);
{% endif %}
{% endmacro %}

{% macro priors(clusters) %}
target += normal_rows_lpdf(atom | subject_L);
target += -log_det_rows(atom_root, Q);  // log Jacobian of the map from atom_raw to atom
{% if clusters.tilt %}
target += std_normal_lpdf(to_vector(tilt_z));
target += (arms - 1) * sum(log(tilt_shrink));  // log Jacobian of the map from tilt_raw to tilt_z
{% endif %}
{% endmacro %}

{% macro plain_data(clusters) %}
int<lower=2> K;  // atoms (mixture components) of the truncated Dirichlet process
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
// Subjects fall into clusters: a Dirichlet process, by stick-breaking (Sethuraman 1994)
vector[K] log_weight = append_row(log(stick_share), 0) + append_row(0, cumulative_sum(log1m(stick_share)));
matrix[K, Q] cluster_effect = {{ scaled(clusters.scale, "atom_z") }};  // the atoms
{% if clusters.tilt %}
// Each arm has its own weights. Its mean atom is subtracted where a fixed effect holds it.
matrix[arms, K] arm_log_weight;
matrix[arms, Q] arm_centre;
for (a in 1:arms) {
row_vector[K] tilt = tilt_sd * (tilt_z[a] - rep_row_vector(1.0 / arms, arms) * tilt_z);
arm_log_weight[a] = log_softmax(log_weight + tilt')';
arm_centre[a] = exp(arm_log_weight[a]) * cluster_effect{{ only }};
}
{% else %}
// Subtract the atoms' weighted mean, on the columns where a fixed effect holds that mean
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
