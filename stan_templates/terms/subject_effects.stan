{% from "macros.stan" import columns_of %}

{% macro data(t) %}
// Subject effects
int<lower=1> Q;  // effects of each subject
{% if t.parts | length == 2 %}
int<lower=1> Q_amount;  // how many of them, the first, are on the amount
{% endif %}
matrix[N, Q] Z;  // what they multiply
{% endmacro %}

{% macro predictor(t, part) %}
{% if t.clusters and t.clusters.tilt and t.enters(part) %}
for (q in {{ columns_of(t, part, "Q") }}) {
{{ part.predictor }} -= Z[:, q] .* arm_centre[:, q][row_arm];  // centres the atoms in each arm
}
{% endif %}
{% endmacro %}
