{% from "macros.stan" import effects_type, scaled, standard_normal %}

{% macro parameters(f) %}
{{ effects_type(f, "S") }} {{ f.stem }}_z;  // standardised effects
{% endmacro %}

{% macro transformed_parameters(f) %}
// Independent effects of the elements
{{ effects_type(f, "S") }} {{ f.stem }}_effect = {{ scaled(f.scale, f.stem ~ "_z") }};
{% endmacro %}

{% macro priors(f) %}
{{ standard_normal(f, "z") }}
{% endmacro %}
