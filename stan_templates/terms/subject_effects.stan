{% from "macros.stan" import columns_of, dotted, scaled %}

{% macro data(term) %}
// Subject effects
int<lower=1> Q;  // effects of each subject
{% if term.parts | length == 2 %}
int<lower=1> Q_amount;  // how many of them, the first, are on the amount
{% endif %}
matrix[N, Q] Z;  // their design matrix
{% endmacro %}

{% macro predictor(term, part) %}
{% if term.clusters and term.clusters.tilt and term.enters(part) %}
for (q in {{ columns_of(term, part, "Q") }}) {
{{ part.predictor }} -= Z[:, q] .* arm_centre[:, q][row_arm];  // centres the atoms in each arm
}
{% endif %}
{% endmacro %}

{% macro plain_data(term) %}
int<lower=1> Q;  // effects of each subject: {{ term.columns.origin.names | join(", ") | comment }}
matrix[N, Q] Z;  // their design matrix
{% endmacro %}

{% macro plain_parameters(term) %}
{% if not term.clusters %}
matrix[J, Q] subject_z;  // standardised subject effects
{% endif %}
{% endmacro %}

{% macro plain_transformed(term) %}
{% if not term.clusters %}
// Normal subject effects
matrix[J, Q] subject_effect = {{ scaled(term.scale, "subject_z") }};
{% endif %}
{% endmacro %}

{% macro plain_priors(term) %}
{% if not term.clusters %}
to_vector(subject_z) ~ std_normal();
{% endif %}
{% endmacro %}

{% macro plain_term(term, part) %}
{{ dotted(term, part, "Z", "subject_effect", "subject") if not term.clusters }}
{% endmacro %}
