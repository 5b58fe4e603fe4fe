{% from "macros.stan" import effects_type, normals, scaled, standard_normal %}

{% macro data(prior) %}
int<lower=2> {{ prior.stem }}_G;  // groups
array[{{ prior.stem }}_S] int<lower=1, upper={{ prior.stem }}_G> {{ prior.stem }}_group;  // each element's group
{% endmacro %}

{% macro parameters(prior, plain=False) %}
{{ normals(prior, "group_z", "G", "standardised group means", plain) }}
{{ normals(prior, "z", "S", "standardised departures from them", plain) }}
{% endmacro %}

{% macro transformed_parameters(prior) %}
{% set stem = prior.stem %}
{{ effects_type(prior, "G") }} {{ stem }}_mean = {{ scaled(prior.group_scale, stem ~ "_group_z") }};  // group means
{% if prior.centred and prior.vector %}
{{ stem }}_mean -= rep_matrix(1.0 / {{ stem }}_G, {{ stem }}_G, {{ stem }}_G) * {{ stem }}_mean;  // centred
{% elif prior.centred %}
{{ stem }}_mean -= mean({{ stem }}_mean);  // centred
{% endif %}
// Effects of the elements, around their groups' means
{{ effects_type(prior, "S") }} {{ stem }}_effect
= {{ stem }}_mean[{{ stem }}_group] + {{ scaled(prior.scale, stem ~ "_z") }};
{% endmacro %}

{% macro priors(prior) %}
{{ standard_normal(prior, "group_z") }}
{{ standard_normal(prior, "z") }}
{% endmacro %}

{% macro plain_data(prior) %}
{{ data(prior) }}
{% endmacro %}

{% macro plain_parameters(prior) %}
{{ parameters(prior, True) }}
{% endmacro %}

{% macro plain_transformed(prior) %}
{{ transformed_parameters(prior) }}
{% endmacro %}

{% macro plain_priors(prior) %}
{{ priors(prior) }}
{% endmacro %}
