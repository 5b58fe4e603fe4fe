{#- The convolution prior of Besag, York and Mollie (1991): a conditional autoregression plus
    independent effects, each with its own SD (Paddock et al. 2011, equations 3.2 to 3.4). -#}
{% from "macros.stan" import effects_type, normals, scaled, standard_normal %}
{% import "priors/car.stan" as car %}

{% macro data(prior) %}
{{ car.data(prior) }}
{% endmacro %}

{% macro parameters(prior) %}
{{ car.parameters(prior) | trim }}
{{ normals(prior, "iid_z", "S", "standardised unstructured effects") }}
{% endmacro %}

{% macro transformed_parameters(prior) %}
{{ car.transformed_parameters(prior) | trim }}
{{ prior.stem }}_effect += {{ scaled(prior.iid_scale, prior.stem ~ "_iid_z") }};  // unstructured part
{% endmacro %}

{% macro priors(prior) %}
{{ car.priors(prior) | trim }}
{{ standard_normal(prior, "iid_z") }}
{% endmacro %}

{% macro plain_data(prior) %}
{{ car.plain_data(prior) }}
{% endmacro %}

{% macro plain_parameters(prior) %}
{{ car.plain_parameters(prior) | trim }}
{{ effects_type(prior, "S") }} {{ prior.stem }}_iid_z;  // standardised unstructured effects
{% endmacro %}

{% macro plain_transformed(prior) %}
{{ car.plain_transformed(prior) | trim }}
{{ prior.stem }}_effect += {{ scaled(prior.iid_scale, prior.stem ~ "_iid_z") }};  // unstructured part
{% endmacro %}

{% macro plain_priors(prior) %}
{{ car.plain_priors(prior) | trim }}
{{ standard_normal(prior, "iid_z") }}
{% endmacro %}
