{% from "macros.stan" import effects_type, normals, scaled, standard_normal %}

{% macro parameters(prior, plain=False) %}
{{ normals(prior, "z", "S", "standardised effects", plain) }}
{% endmacro %}

{% macro transformed_parameters(prior) %}
// Independent effects of the elements
{{ effects_type(prior, "S") }} {{ prior.stem }}_effect = {{ scaled(prior.scale, prior.stem ~ "_z") }};
{% endmacro %}

{% macro priors(prior) %}
{{ standard_normal(prior, "z") }}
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
