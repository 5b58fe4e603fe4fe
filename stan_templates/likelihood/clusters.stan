{#- Subject effects under a truncated Dirichlet process (Savitsky and Paddock 2013, equations 2 to 4).

    A subject's effects equal one of K atoms, which makes the likelihood a finite mixture. Stan has
    no discrete parameters, so each subject's cluster label is summed out here, and drawn afterwards
    in stanmm/likelihood. priors/clusters.stan declares the atoms and their weights. -#}
{% from "likelihood/integrated.stan" import count %}

{% macro data(model) %}
{% if model.by_visit %}
int<lower=1> V;  // most visits of any subject
array[V, J] int<lower=1, upper=N + 1> visit_row;  // the row of each visit, or N + 1 for none
{% endif %}
{% if model.by_cluster and model.effects_reach_explicit %}
int<lower=1> R;  // rows of the subjects who attended something
array[R] int<lower=1, upper=N> attendee_row;  // the numbers of those rows
array[R] int<lower=1, upper=A> row_attendee;  // the attendee of each
{% endif %}
{% endmacro %}

{% macro integrated_terms(model) %}
{% set effects = count(model) %}
{% set atoms = "cluster_effect[:, 1:Q_amount]" if model.explicit_effects else "cluster_effect" %}
// In packed form, -b' * information * b / 2 has the weight -1/2 on the diagonal and -1 below it
row_vector[cols(ZZ)] quadratic_weight = packed(0.5 * identity_matrix({{ effects }}) - 1);
// log_joint[j, k] is the log probability that subject j is in cluster k and has their outcomes,
// less what is already in the target. With b the cluster's effects, one matrix product gives
// score' * b - b' * information * b / 2 + the cluster's log weight, for all j and k.
matrix[J, K] log_joint = append_col(append_col(score, information), {{ "in_arm" if model.clusters.tilt else "rep_vector(1, J)" }})
* append_col(append_col({{ atoms }}, outer_rows({{ atoms }}) .* rep_matrix(quadratic_weight, K)),
{{ "arm_log_weight'" if model.clusters.tilt else "log_weight" }})';
{% if model.by_cluster %}
{
// An attendee's b is the atom plus what attendance adds, so their rows are computed again
array[{{ effects }}] matrix[A, K] attendee_effect;  // b, for each attendee in each cluster
matrix[A, K] attendee_log_joint = {{ "in_arm[attendee] * arm_log_weight" if model.clusters.tilt else "rep_matrix(log_weight', A)" }};
for (r in 1:{{ effects }}) {
attendee_effect[r] = rep_matrix(cluster_effect[:, r]', A) + block(attendance_shift, 1, (r - 1) * K + 1, A, K);
matrix[A, K] coefficient = rep_matrix(score[attendee, r], K);  // of effect r, in that sum
for (c in 1:r) {
coefficient += rep_matrix(quadratic_weight[cell(r, c)] * information[attendee, cell(r, c)], K) .* attendee_effect[c];
}
attendee_log_joint += attendee_effect[r] .* coefficient;
}
log_joint[attendee] = attendee_log_joint;
}
{% endif %}
{% endmacro %}

{#- How each subject effect moves the log odds, where that is not simply Z. -#}
{% macro loading(model) %}
matrix[N, Q] loading = Z;  // the derivative of each row's log odds in each subject effect
for (c in 1:{{ count(model) }}) {
{% if model.coupled %}
// An effect on the amount changes the residuals, and so the conditional mean of the path
loading[:, c] = -path_sd[2]
* block_times(path_basis, cross_covariance .* residual_precision .* Z_gaussian[:, c], subject_start);
{% else %}
loading[:, c] = rep_vector(0, N);
{% endif %}
}
{% endmacro %}

{% macro loading_name(model) %}{{ "loading" if model.integrated_effects else "Z" }}{% endmacro %}

{% macro transformed_data(model) %}
{% if model.effects_reach_explicit and model.explicit.binary %}
vector[N] outcome_sign = 2 * to_vector({{ model.explicit.response }}) - 1;  // 1 for a success, -1 for a failure
{% endif %}
{% endmacro %}

{% macro explicit_terms(model) %}
{% set loading, part = loading_name(model), model.explicit %}
// row_factor * cluster_factor is each row's linear predictor in each cluster
{% if part.binary %}
// Its sign is reversed for a failure, which gives the log odds of the outcome that was observed
{% endif %}
matrix[N, Q + 1] row_factor = append_col({{ part.predictor }}, {{ loading }}){{ " .* rep_matrix(outcome_sign, Q + 1)" if part.binary }};
matrix[Q + 1, K] cluster_factor = append_col(rep_vector(1, K), cluster_effect)';
{% if model.by_visit %}
log_joint += binary_terms(row_factor, cluster_factor, visit_row);
{% else %}
matrix[N, K] cluster_predictor = row_factor * cluster_factor;
{% if model.by_cluster %}
for (c in 1:Q) {
cluster_predictor[attendee_row] = cluster_predictor[attendee_row]
+ rep_matrix({{ "outcome_sign[attendee_row] .* " if part.binary }}{{ loading }}[attendee_row, c], K)
.* block(attendance_shift, 1, (c - 1) * K + 1, A, K)[row_attendee];
}
{% endif %}
// Each row's log likelihood in each cluster
{% set kernels = "log_inv_logit(cluster_predictor)" if part.binary else section(part, "kernels", "cluster_predictor") %}
{% if kernels %}
matrix[N, K] row_log_lik = {{ kernels }};
{% else %}
matrix[N, K] row_log_lik;
for (k in 1:K) {
for (n in 1:N) {
row_log_lik[n, k] = {{ section(part, "density", "[n]", "cluster_predictor[n, k]") }};
}
}
{% endif %}
log_joint += sum_rows_by(row_log_lik, subject_start);
{% endif %}
{% endmacro %}

{% macro likelihood(model) %}
{% for term in model.by_cluster %}
{{ section(term, "shift") }}
{% endfor %}

{% if model.integrated_effects %}
{{ integrated_terms(model) | trim }}
{% else %}
// log_joint[j, k] is the log probability that subject j is in cluster k and has their outcomes.
// It starts as the cluster's log weight.
matrix[J, K] log_joint = {{ "in_arm * arm_log_weight" if model.clusters.tilt else "rep_matrix(log_weight', J)" }};
{% endif %}
{{ explicit_terms(model) | trim if model.effects_reach_explicit }}
// Nobody's cluster is known, so each subject's likelihood is the sum over the clusters
target += sum_out_labels(log_joint, guarded);
{% endmacro %}
