{#- Effects that are an SD times standard normals form a funnel when the SD is large, because the
    data then fix the normals tightly. This rescales the normals where that happens. -#}
{% from "macros.stan" import sd_of %}

{% macro data(normals) %}
{% set z = normals.variable %}
// Tuning: the directions in which the data say most about {{ z }}
int<lower=1> {{ z }}_R;  // number of directions
matrix[{{ normals.length }}, {{ z }}_R] {{ z }}_directions;  // orthonormal columns
vector<lower=0>[{{ z }}_R] {{ z }}_information;  // along each, if the effects' SD were 1
{% endmacro %}

{% macro parameters(normals) %}
vector[{{ normals.length }}] {{ normals.variable }}_raw;  // on the sampler's scale
{% endmacro %}

{% macro transformed_parameters(normals) %}
{% set z = normals.variable %}
// The standardised effects, partly non-centred (Papaspiliopoulos, Roberts and Skold 2007). Along
// each well-informed direction they are the parameter times its rough posterior SD, the shrink.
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
target += sum(log({{ normals.variable }}_shrink));  // log Jacobian
{% endmacro %}
