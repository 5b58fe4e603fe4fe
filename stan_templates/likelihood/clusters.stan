{% from "likelihood/gaussian.stan" import count %}
{% from "likelihood/logistic.stan" import loading_name %}

{% macro data(model) %}
{% if model.by_visit %}
int<lower=1> V;  // most visits of any subject
array[V, J] int<lower=1, upper=N + 1> visit_row;  // the row of each visit, or N + 1 for none
{% endif %}
{% if model.by_cluster and model.effects_reach_logit %}
int<lower=1> R;  // rows of the subjects who attended something
array[R] int<lower=1, upper=N> attendee_row;  // which rows they are
array[R] int<lower=1, upper=A> row_attendee;  // and whose
{% endif %}
{% endmacro %}

{% macro gaussian_terms(model) %}
{% set effects = count(model) %}
{% set atoms = "cluster_effect[:, 1:Q_amount]" if model.logit_effects else "cluster_effect" %}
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

{% macro logistic_terms(model) %}
{% set loading = loading_name(model) %}
{% set binary = model.family not in ("fractional", "binomial") %}
{% set left = "append_col(log_odds, %s)" % loading %}
// Each row's log odds{{ " of what was seen" if binary }} in each cluster are left * right
matrix[N, Q + 1] left = {{ left }}{{ " .* rep_matrix(direction, Q + 1)" if binary }};
matrix[Q + 1, K] right = append_col(rep_vector(1, K), cluster_effect)';
{% if model.by_visit %}
terms += binary_terms(left, right, visit_row);
{% else %}
matrix[N, K] odds = left * right;  // a row for each row of data
{% if model.by_cluster %}
for (c in 1:Q) {
odds[attendee_row] = odds[attendee_row]
+ rep_matrix({{ "direction[attendee_row] .* " if binary }}{{ loading }}[attendee_row, c], K)
.* block(shift, 1, (c - 1) * K + 1, A, K)[row_attendee];
}
{% endif %}
// Each row's log likelihood in each cluster
{% if binary %}
matrix[N, K] by_row = log_inv_logit(odds);
{% elif model.family == "binomial" %}
matrix[N, K] by_row = rep_matrix(to_vector(y), K) .* odds
- rep_matrix(to_vector(trials), K) .* log1p_exp(odds);
{% else %}
matrix[N, K] by_row = rep_matrix(row_weight, K) .* (rep_matrix(y, K) .* odds - log1p_exp(odds));
{% endif %}
terms += sum_rows_by(by_row, subject_start);
{% endif %}
{% endmacro %}

{% macro likelihood(model) %}
{% for term in model.by_cluster %}
{{ section(term, "shift") }}
{% endfor %}

{% if model.gaussian_effects %}
{{ gaussian_terms(model) | trim }}
{% else %}
matrix[J, K] terms = {{ "in_arm * arm_log_weight" if model.clusters.tilt else "rep_matrix(log_weight', J)" }};  // each subject's log probability of each cluster
{% endif %}
{{ logistic_terms(model) | trim if model.effects_reach_logit }}
target += sum_out_labels(terms, guarded);
{% endmacro %}
