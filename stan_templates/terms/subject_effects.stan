{% macro data(t) %}
// Subject effects
int<lower=1> Q;  // effects of each subject
{% if t.parts | length == 2 %}
int<lower=1> Q_amount;  // how many of them, the first, are on the amount
{% endif %}
matrix[N, Q] Z;  // what they multiply
{% endmacro %}
