{% from "macros.stan" import columns_of %}

{% macro data(term) %}
// Subject effects
int<lower=1> Q;  // effects of each subject
{% if term.parts | length == 2 %}
int<lower=1> Q_amount;  // how many of them, the first, are on the amount
{% endif %}
matrix[N, Q] Z;  // what they multiply
{% endmacro %}

{% macro predictor(term, part) %}
{% if term.clusters and term.clusters.tilt and term.enters(part) %}
for (q in {{ columns_of(term, part, "Q") }}) {
{{ part.predictor }} -= Z[:, q] .* arm_centre[:, q][row_arm];  // centres the atoms in each arm
}
{% endif %}
{% endmacro %}
