{% from "macros.stan" import effects_type, scaled, standard_normal %}

{% macro data(f) %}
int<lower=2> {{ f.stem }}_G;  // groups
array[{{ f.stem }}_S] int<lower=1, upper={{ f.stem }}_G> {{ f.stem }}_group;  // each element's group
{% endmacro %}

{% macro parameters(f) %}
{{ effects_type(f, "G") }} {{ f.stem }}_group_z;  // standardised group means
{{ effects_type(f, "S") }} {{ f.stem }}_z;  // standardised departures from them
{% endmacro %}

{% macro transformed_parameters(f) %}
{% set t = f.stem %}
{{ effects_type(f, "G") }} {{ t }}_mean = {{ scaled(f.group_scale, t ~ "_group_z") }};  // group means
{% if f.centred and f.vector %}
{{ t }}_mean -= rep_matrix(1.0 / {{ t }}_G, {{ t }}_G, {{ t }}_G) * {{ t }}_mean;  // centred
{% elif f.centred %}
{{ t }}_mean -= mean({{ t }}_mean);  // centred
{% endif %}
// Effects of the elements, around their groups' means
{{ effects_type(f, "S") }} {{ t }}_effect
= {{ t }}_mean[{{ t }}_group] + {{ scaled(f.scale, t ~ "_z") }};
{% endmacro %}

{% macro priors(f) %}
{{ standard_normal(f, "group_z") }}
{{ standard_normal(f, "z") }}
{% endmacro %}
