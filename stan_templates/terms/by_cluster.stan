{% macro data(t) %}
// Effects of elements that differ by cluster (the dependent Dirichlet process)
{% if t is sameas design.by_cluster[0] %}
int<lower=1> A;  // subjects who attended something
{% if design.likelihood.gaussian_effects %}
array[A] int<lower=1, upper=J> attendee;  // which they are
{% endif %}
{% endif %}
int<lower=1> {{ t.stem }}_S;  // elements
matrix[A, {{ t.stem }}_S] {{ t.stem }}_W;  // attendance weights, in the base distribution's coordinates
row_vector<lower=0, upper=1>[Q] {{ t.stem }}_uses;  // 1 for the columns of Z that they affect
matrix[Q, Q] {{ t.stem }}_turn;  // a rotation; it changes the speed, not the posterior
{% endmacro %}

{% macro parameters(t) %}
matrix[{{ t.stem }}_S * K, Q] {{ t.stem }}_z;  // standardised effects; a row for each element in each atom
{% endmacro %}

{% macro priors(t) %}
to_vector({{ t.stem }}_z) ~ std_normal();
{% endmacro %}

{#- What the term adds for each attendee: the atoms for column 1 of Z, then for column 2... -#}
{% macro shift(t) %}
// A row for each element, with the atoms' covariance across the columns of Z
matrix[{{ t.stem }}_S, K * Q] {{ t.stem }}_rows
= to_matrix({{ t.stem }}_z * ((subject_L * {{ t.stem }}_turn)' .* rep_matrix({{ t.stem }}_uses, Q)),
{{ t.stem }}_S, K * Q);
{% if t is sameas design.by_cluster[0] %}
// What attendance adds to each atom: all atoms for the first column of Z, then the second...
matrix[A, K * Q] shift
{% else %}
shift
{% endif %}
{{ "=" if t is sameas design.by_cluster[0] else "+=" }} {{ t.stem }}_W * ({{ section(t.field, "coordinates", t.stem ~ "_rows") }});
{% endmacro %}
