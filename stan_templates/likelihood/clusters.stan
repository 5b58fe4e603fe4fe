{% from "likelihood/integrated.stan" import count %}

{% macro data(model) %}
{% if model.by_visit %}
int<lower=1> V;  // most visits of any subject
array[V, J] int<lower=1, upper=N + 1> visit_row;  // the row of each visit, or N + 1 for none
{% endif %}
{% if model.by_cluster and model.effects_reach_explicit %}
int<lower=1> R;  // rows of the subjects who attended something
array[R] int<lower=1, upper=N> attendee_row;  // which rows they are
array[R] int<lower=1, upper=A> row_attendee;  // and whose
{% endif %}
{% endmacro %}

{% macro integrated_terms(model) %}
{% set effects = count(model) %}
{% set atoms = "cluster_effect[:, 1:Q_amount]" if model.explicit_effects else "cluster_effect" %}
row_vector[cols(ZZ)] half = packed(0.5 * identity_matrix({{ effects }}) - 1);  // -1/2 on the diagonal, else -1
// Each subject's log probability of each cluster, up to what the clusters share
matrix[J, K] terms = append_col(append_col(score, information), {{ "in_arm" if model.clusters.tilt else "rep_vector(1, J)" }})
* append_col(append_col({{ atoms }}, outer_rows({{ atoms }}) .* rep_matrix(half, K)),
{{ "arm_log_weight'" if model.clusters.tilt else "log_weight" }})';
{% if model.by_cluster %}
{
// Attendees' effects differ from the atoms by their shifts, so their terms are done again
array[{{ effects }}] matrix[A, K] own;  // each attendee's effects in each cluster
matrix[A, K] total = {{ "in_arm[attendee] * arm_log_weight" if model.clusters.tilt else "rep_matrix(log_weight', A)" }};  // their terms
for (r in 1:{{ effects }}) {
own[r] = rep_matrix(cluster_effect[:, r]', A) + block(shift, 1, (r - 1) * K + 1, A, K);
matrix[A, K] slope = rep_matrix(score[attendee, r], K);  // what multiplies effect r
for (c in 1:r) {
slope += rep_matrix(half[cell(r, c)] * information[attendee, cell(r, c)], K) .* own[c];
}
total += own[r] .* slope;
}
terms[attendee] = total;
}
{% endif %}
{% endmacro %}

{#- How each subject effect moves the log odds, where that is not simply Z. -#}
{% macro loading(model) %}
matrix[N, Q] loading = Z;  // how each subject effect moves the log odds
for (c in 1:{{ count(model) }}) {
{% if model.coupled %}
// An effect on the amount leaves less residual for the path to explain
loading[:, c] = -path_sd[2]
* block_times(path_basis, tie .* precision .* Z_seen[:, c], subject_start);
{% else %}
loading[:, c] = rep_vector(0, N);
{% endif %}
}
{% endmacro %}

{% macro loading_name(model) %}{{ "loading" if model.integrated_effects else "Z" }}{% endmacro %}

{% macro transformed_data(model) %}
{% if model.effects_reach_explicit and model.explicit.binary %}
vector[N] direction = 2 * to_vector({{ model.explicit.response }}) - 1;  // 1 for a success, -1 for a failure
{% endif %}
{% endmacro %}

{% macro explicit_terms(model) %}
{% set loading, part = loading_name(model), model.explicit %}
// Each row's predictor{{ ", for what was seen," if part.binary }} in each cluster is left * right
matrix[N, Q + 1] left = append_col({{ part.predictor }}, {{ loading }}){{ " .* rep_matrix(direction, Q + 1)" if part.binary }};
matrix[Q + 1, K] right = append_col(rep_vector(1, K), cluster_effect)';
{% if model.by_visit %}
terms += binary_terms(left, right, visit_row);
{% else %}
matrix[N, K] linear = left * right;  // a row for each row of data
{% if model.by_cluster %}
for (c in 1:Q) {
linear[attendee_row] = linear[attendee_row]
+ rep_matrix({{ "direction[attendee_row] .* " if part.binary }}{{ loading }}[attendee_row, c], K)
.* block(shift, 1, (c - 1) * K + 1, A, K)[row_attendee];
}
{% endif %}
// Each row's log likelihood in each cluster
{% set kernels = "log_inv_logit(linear)" if part.binary else section(part, "kernels", "linear") %}
{% if kernels %}
matrix[N, K] by_row = {{ kernels }};
{% else %}
matrix[N, K] by_row;
for (k in 1:K) {
for (n in 1:N) {
by_row[n, k] = {{ section(part, "density", "[n]", "linear[n, k]") }};
}
}
{% endif %}
terms += sum_rows_by(by_row, subject_start);
{% endif %}
{% endmacro %}

{% macro likelihood(model) %}
{% for term in model.by_cluster %}
{{ section(term, "shift") }}
{% endfor %}

{% if model.integrated_effects %}
{{ integrated_terms(model) | trim }}
{% else %}
matrix[J, K] terms = {{ "in_arm * arm_log_weight" if model.clusters.tilt else "rep_matrix(log_weight', J)" }};  // each subject's log probability of each cluster
{% endif %}
{{ explicit_terms(model) | trim if model.effects_reach_explicit }}
target += sum_out_labels(terms, guarded);
{% endmacro %}
