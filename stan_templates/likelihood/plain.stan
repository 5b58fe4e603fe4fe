{#- The plain program's predictors and likelihood. -#}

{% macro predictors(model) %}
// Linear predictor{{ "s" if not model.sole_part }}{{ ", before the subjects' clusters" if model.clusters }}
{% for part in model.parts %}
vector[N] {{ part.predictor }} = {{ plain_terms(part) | join(" + ") }};
{% endfor %}
{% endmacro %}

{#- What a cluster's effects b add to a part's predictor, on the rows `at`. -#}
{% macro own_effects(model, part, at) %}
{% set own = model.effects.columns.span(part) %}
{% set which = own.stop if own.stop == own.start + 1 else "%d:%d" % (own.start + 1, own.stop) %}
{% if model.effects.parts | length == 2 %}
 + Z[{{ at }}, {{ which }}] * b[{{ which }}]
{%- elif model.effects.enters(part) %}
 + Z[{{ at }}] * b
{%- endif %}
{% endmacro %}

{#- Adds row n's density to `total`, for two parts. -#}
{% macro add_row(model, total) %}
{% for part in model.parts %}
{% set eta = part.predictor ~ "[n]" ~ (own_effects(model, part, "n") if model.clusters else "") %}
{{ "if (%s[n]) {" % model.explicit.response if part.integrable }}
{{ total }} {{ "+=" if model.clusters or not loop.first else "=" }} {{ section(part, "density", "[n]", eta) }}{{ " - %s[n]" % part.response if part.integrable }};
{{ "}" if part.integrable }}
{% endfor %}
{% endmacro %}

{#- Not empty where residuals are correlated, so that a subject's rows have one joint density. -#}
{% macro joint() %}{{ "yes" if design.residuals and design.residuals.correlated }}{% endmacro %}

{% macro subject_density(model) %}
{{ section(model.sole_part, "density", "[first[j]:last[j]]", "mu[first[j]:last[j]]") }}
{%- endmacro %}

{#- Declares the log probability that subject j is in each cluster and has their outcomes. Under two
    parts, the macro `add_row` writes a row's density. -#}
{% macro in_cluster(model, add_row) %}
{% set part, rows = model.sole_part, "first[j]:last[j]" %}
vector[K] in_cluster = {{ "arm_log_weight[arm[j]]'" if model.clusters.tilt else "log_weight" }};
for (k in 1:K) {
vector[Q] b = {{ "(" if model.clusters.tilt or model.by_cluster }}cluster_effect[k]{{ " - arm_centre[arm[j]]" if model.clusters.tilt }}{% for term in model.by_cluster %} + {{ term.stem }}_weights[j] * {{ term.stem }}_effect[k]{% endfor %}{{ ")" if model.clusters.tilt or model.by_cluster }}';
{% if not model.sole_part %}
for (n in {{ rows }}) {
{{ add_row(model, "in_cluster[k]") | trim }}
}
{% elif not joint() and model.trial.starts | unique | list | length < model.trial.starts | length %}
{#- Some subject has no rows, and the embedded engine takes no empty slice of integers. #}
for (n in {{ rows }}) {
in_cluster[k] += {{ section(part, "density", "[n]", part.predictor ~ "[n]" ~ own_effects(model, part, "n")) }};
}
{% else %}
{{ "if (last[j] >= first[j]) {" if joint() }}
in_cluster[k] += {{ section(part, "density", "[%s]" % rows, "%s[%s]%s" % (part.predictor, rows, own_effects(model, part, rows))) }};
{{ "}" if joint() }}
{% endif %}
}
{% endmacro %}

{% macro likelihood(model, add_row) %}
{% if model.clusters %}
// Each subject's outcomes, summed over the cluster that they might belong to
for (j in 1:J) {
{{ in_cluster(model, add_row) | trim }}
target += log_sum_exp(in_cluster);
}
{% elif joint() %}
// Each subject's outcomes, at the visits that they have
for (j in 1:J) {
if (last[j] >= first[j]) {
{{ subject_density(model) | statement }}
}
}
{% else %}
{% for part in model.parts %}
{% set at = "[%s_row]" % part.name if model.masked and part.integrable else "" %}
{{ section(part, "density", at, part.predictor ~ at) | statement }}
{% endfor %}
{% endif %}
{% endmacro %}

{% macro generated(model, add_row) %}
{% set part = model.sole_part %}
{% set logged = part and part.integrable and part.logged %}
{% if model.clusters %}
vector[J] log_lik;  // of each subject
array[J] int cluster;  // each subject's cluster
for (j in 1:J) {
{{ in_cluster(model, add_row) | trim }}
log_lik[j] = log_sum_exp(in_cluster){{ " - sum(%s[first[j]:last[j]])" % part.response if logged }};
cluster[j] = categorical_rng(softmax(in_cluster));
}
{% elif joint() %}
vector[J] log_lik = rep_vector(0, J);  // of each subject{{ ", given their own effects" if model.effects }}
for (j in 1:J) {
if (last[j] >= first[j]) {
log_lik[j] = {{ subject_density(model) }}{{ " - sum(%s[first[j]:last[j]])" % part.response if logged }};
}
}
{% else %}
vector[N] log_lik;  // of each row{{ ", given the subject's own effects" if model.effects or model.paths }}
for (n in 1:N) {
{% if not model.sole_part %}
{{ add_row(model, "log_lik[n]") | trim }}
{% else %}
log_lik[n] = {{ section(part, "density", "[n]", part.predictor ~ "[n]") }}{{ " - %s[n]" % part.response if logged }};
{% endif %}
}
{% endif %}
{% endmacro %}
