{% from "macros.stan" import sd_of %}

{% macro data(normals) %}
{% set z = normals.variable %}
// Where the data pin down {{ z }}; it changes the speed, not the posterior
int<lower=1> {{ z }}_R;  // directions
matrix[{{ normals.length }}, {{ z }}_R] {{ z }}_directions;  // orthonormal
vector<lower=0>[{{ z }}_R] {{ z }}_information;  // along each, at an SD of one
{% endmacro %}

{% macro parameters(normals) %}
vector[{{ normals.length }}] {{ normals.variable }}_raw;  // on the sampler's scale
{% endmacro %}

{% macro transformed_parameters(normals) %}
{% set z = normals.variable %}
// Standard normals: centred along the directions that data pin down, and non-centred elsewhere
vector[{{ z }}_R] {{ z }}_shrink
= inv_sqrt(1 + square({{ sd_of(normals.scale, 0) }}) * {{ z }}_information);
{% if normals.scale.size %}
matrix[{{ normals.length }}, 1] {{ z }} = to_matrix(shrink_along({{ z }}_raw,
{{ z }}_directions, {{ z }}_shrink));
{% else %}
vector[{{ normals.length }}] {{ z }} = shrink_along({{ z }}_raw,
{{ z }}_directions, {{ z }}_shrink);
{% endif %}
{% endmacro %}

{% macro priors(normals) %}
target += sum(log({{ normals.variable }}_shrink));  // Jacobian
{% endmacro %}
