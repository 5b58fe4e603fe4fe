{#- A count with many zeros, whose two parts both keep their effects as parameters. The density is a
    logistic regression of y > 0, times the count's on the rows above zero, times a correction.
    stanmm/families/many_zeros.py derives it. -#}
{% from "macros.stan" import columns_of, scaled %}
{% from "likelihood/plain.stan" import own_effects %}

{% macro data(model) %}
int<lower=1, upper=N> N_amount_seen;  // outcomes above zero
array[N_amount_seen] int<lower=1, upper=N> amount_row;  // their rows
{% if not (model.explicit.truncated or model.clusters) %}
array[N - N_amount_seen] int<lower=1, upper=N> zero_row;  // the other rows
{% endif %}
{% endmacro %}

{% macro exposed(model, eta, at) -%}
{{ eta }}{{ " + log_exposure" ~ at if model.explicit.exposed }}
{%- endmacro %}

{#- The log of the count's own probability of a zero, on the rows `at`. -#}
{% macro log_zero(model, eta, at) -%}
{{ section(model.explicit, "log_zero", exposed(model, eta, at)) }}
{%- endmacro %}

{#- The whole likelihood, once the predictors hold the subjects' own effects. -#}
{% macro statements(model) %}
{% set count = model.explicit %}
// Whether each outcome is above zero, and then the counts that are
y_positive ~ bernoulli_logit(log_odds);
{{ section(count, "density", "[amount_row]", "log_rate[amount_row]") | statement }}
{% if count.truncated %}
// A hurdle model: those counts are truncated at zero
target += -sum(log1m_exp({{ log_zero(model, "log_rate[amount_row]", "[amount_row]") }}));
{% else %}
// Zero inflation: a zero can also come from the count, which multiplies its probability by
// 1 + odds * (the count's probability of a zero)
target += sum(log1p_exp(log_odds[zero_row] + ({{ log_zero(model, "log_rate[zero_row]", "[zero_row]") }})));
{% endif %}
{% endmacro %}

{% macro paths(model) %}
// Each subject's Brownian path{{ "s" if model.paths.scale.size }}, built from standard normals
matrix[N, {{ model.paths.parts | length }}] path_step = {{ scaled(model.paths.scale, "path_z") }};
{% for part in model.paths.parts %}
{{ part.predictor }} += block_times(path_basis, path_step[:, {{ loop.index }}], subject_start);
{% endfor %}
{% endmacro %}

{% macro in_clusters(model) %}
{% set count = model.explicit %}
{% for term in model.by_cluster %}
{{ section(term, "shift") }}
{% endfor %}
// Each row's predictors in each cluster
{% for part in model.parts %}
{% set own, each = columns_of(model.effects, part, "Q"), "cluster_" ~ part.predictor %}
matrix[N, K] {{ each }} = rep_matrix({{ part.predictor }}, K){{ " + Z[:, %s] * cluster_effect[:, %s]'" % (own, own) if model.effects.enters(part) }};
{% if model.by_cluster and model.effects.enters(part) %}
for (c in {{ own }}) {
{{ each }}[attendee_row] = {{ each }}[attendee_row]
+ rep_matrix(Z[attendee_row, c], K) .* block(attendance_shift, 1, (c - 1) * K + 1, A, K)[row_attendee];
}
{% endif %}
{% endfor %}
matrix[N, K] above_zero = rep_matrix(to_vector(y_positive), K);
matrix[N, K] log_count = {{ section(count, "kernels", "cluster_log_rate") }};
{% if count.truncated %}
// A hurdle model: the counts are truncated at zero
log_count -= log1m_exp({{ section(count, "log_zero", "cluster_log_rate" ~ (" + rep_matrix(log_exposure, K)" if count.exposed else "")) }});
{% endif %}
matrix[N, K] row_log_lik = above_zero .* (cluster_log_odds + log_count) - log1p_exp(cluster_log_odds);
{% if not count.truncated %}
// Zero inflation: a zero can also come from the count
row_log_lik += (1 - above_zero) .* log1p_exp(cluster_log_odds + log_count);
{% endif %}
// The log probability that each subject is in each cluster and has their outcomes
matrix[J, K] log_joint = {{ "in_arm * arm_log_weight" if model.clusters.tilt else "rep_matrix(log_weight', J)" }} + sum_rows_by(row_log_lik, subject_start);
// Nobody's cluster is known, so each subject's likelihood is the sum over the clusters
target += sum_out_labels(log_joint, guarded);
{% endmacro %}

{% macro likelihood(model) %}
{{ paths(model) if model.paths }}
{% if model.effects and not model.clusters %}
matrix[J, Q] effect = {{ scaled(model.effects.scale, "subject_z") }};  // each subject's effects
{% for part in model.effects.parts %}
{% set own = columns_of(model.effects, part, "Q") %}
{{ part.predictor }} += rows_dot_product(Z[:, {{ own }}], effect[subject, {{ own }}]);
{% endfor %}
{% endif %}
{{ in_clusters(model) if model.clusters else statements(model) }}
{% endmacro %}

{#- Adds row n's log density to `total`, in the plain program. -#}
{% macro add_row(model, total) %}
{% set count = model.explicit %}
{% for part in model.parts %}
real row_{{ part.predictor }} = {{ part.predictor }}[n]{{ own_effects(model, part, "n") if model.clusters }};
{% endfor %}
{{ total }} {{ "+=" if model.clusters else "=" }} bernoulli_logit_lpmf(y_positive[n] | row_log_odds);
if (y_positive[n]) {
{{ total }} += {{ section(count, "density", "[n]", "row_log_rate") }};
{% if count.truncated %}
{{ total }} -= log1m_exp({{ log_zero(model, "row_log_rate", "[n]") }});
}
{% else %}
} else {
{{ total }} += log1p_exp(row_log_odds + ({{ log_zero(model, "row_log_rate", "[n]") }}));
}
{% endif %}
{% endmacro %}
