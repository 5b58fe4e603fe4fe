{% from "macros.stan" import effects_type, scaled, standard_normal %}
{% import "priors/car.stan" as car %}

{% macro data(f) %}
{{ car.data(f) }}
{% endmacro %}

{% macro parameters(f) %}
{{ car.parameters(f) | trim }}
{{ effects_type(f, "S") }} {{ f.stem }}_iid_z;  // standardised unstructured effects
{% endmacro %}

{% macro transformed_parameters(f) %}
{{ car.transformed_parameters(f) | trim }}
{{ f.stem }}_effect += {{ scaled(f.iid_scale, f.stem ~ "_iid_z") }};  // unstructured part
{% endmacro %}

{% macro priors(f) %}
{{ car.priors(f) | trim }}
{{ standard_normal(f, "iid_z") }}
{% endmacro %}
