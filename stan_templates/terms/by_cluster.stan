{% from "macros.stan" import scaled %}

{% macro data(term) %}
// Each cluster has its own effects of the elements: the dependent Dirichlet process of
// Savitsky and Paddock (2013), equations 8 to 10
{% if term is sameas design.by_cluster[0] %}
int<lower=1> A;  // subjects who attended something
{% if design.likelihood.integrated_effects %}
array[A] int<lower=1, upper=J> attendee;  // the numbers of those subjects
{% endif %}
{% endif %}
int<lower=1> {{ term.stem }}_S;  // elements, such as sessions or modules
matrix[A, {{ term.stem }}_S] {{ term.stem }}_W;  // attendance weights, in the base distribution's coordinates
row_vector<lower=0, upper=1>[Q] {{ term.stem }}_uses;  // 1 for the columns of Z that they affect
matrix[Q, Q] {{ term.stem }}_turn;  // tuning: a rotation of the standardised effects
{% endmacro %}

{% macro parameters(term) %}
matrix[{{ term.stem }}_S * K, Q] {{ term.stem }}_z;  // standardised effects; a row for each element in each atom
{% endmacro %}

{% macro priors(term) %}
to_vector({{ term.stem }}_z) ~ std_normal();
{% endmacro %}

{#- Adds the term to `attendance_shift`, which likelihood/clusters.stan adds to the atoms. -#}
{% macro shift(term) %}
// The effects' covariance is a Kronecker product (Savitsky and Paddock 2013, equation 21).
// First give them the atoms' covariance across the columns of Z, and then that across elements.
matrix[{{ term.stem }}_S, K * Q] {{ term.stem }}_rows
= to_matrix({{ term.stem }}_z * ((subject_L * {{ term.stem }}_turn)' .* rep_matrix({{ term.stem }}_uses, Q)),
{{ term.stem }}_S, K * Q);
{% if term is sameas design.by_cluster[0] %}
// What each attendee's elements add to each atom. The first K columns are for column 1 of Z,
// the next K for column 2, and so on.
matrix[A, K * Q] attendance_shift
{% else %}
attendance_shift
{% endif %}
{{ "=" if term is sameas design.by_cluster[0] else "+=" }} {{ term.stem }}_W * ({{ section(term.distribution, "coordinates", term.stem ~ "_rows") }});
{% endmacro %}

{% macro plain_data(term) %}
int<lower=1> {{ term.stem }}_S;  // elements: {{ term.label | comment }}
matrix[J, {{ term.stem }}_S] {{ term.stem }}_weights;  // each subject's weights on them
{% endmacro %}

{% macro plain_parameters(term) %}
array[K] matrix[{{ term.stem }}_S, Q] {{ term.stem }}_standard;  // each cluster's standardised effects of the elements
{% endmacro %}

{% macro plain_transformed(term) %}
{% set stem = term.stem %}
// Each cluster's own effects of the elements: the dependent Dirichlet process
array[K] matrix[{{ stem }}_S, Q] {{ stem }}_effect;
{
{{ section(term.distribution, "plain_root") }}
for (k in 1:K) {
{{ stem }}_effect[k] = across * {{ scaled(term.effects.scale, stem ~ "_standard[k]") }}{{ "" if term.uses.all() else " * diag_matrix(%s')" % term.uses | row }};
}
}
{% endmacro %}

{% macro plain_priors(term) %}
for (k in 1:K) {
to_vector({{ term.stem }}_standard[k]) ~ std_normal();
}
{% endmacro %}
