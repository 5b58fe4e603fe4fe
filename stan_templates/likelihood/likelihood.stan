{#- Joins the parts with whatever belongs to subjects. -#}
{% import "likelihood/gaussian.stan" as gaussian %}
{% import "likelihood/logistic.stan" as logistic %}
{% import "likelihood/normal_effects.stan" as normal_effects %}
{% import "likelihood/clusters.stan" as clusters %}

{% macro data(k) %}
// Outcome
{{ gaussian.data(k) | trim if k.gaussian }}
{{ logistic.data(k) | trim if k.logit }}
{{ clusters.data(k) | trim if k.clusters }}
{% endmacro %}

{% macro transformed_data(k) %}
{{ gaussian.transformed_data(k) | trim if k.gaussian }}
{{ logistic.transformed_data(k) | trim if k.logit }}
{% endmacro %}

{% macro parameters(k) %}
{% if k.effects_reach_logit and not k.clusters %}
matrix[J, Q] subject_z;  // standardised subject effects{{ ", given the amounts" if k.gaussian_effects }}
{% endif %}
{% if k.logit_path %}
vector[N] path_z;  // standardised path of the log odds{{ ", given the amounts" if k.coupled }}
{% endif %}
{% endmacro %}

{% macro priors(k) %}
{% if k.effects_reach_logit and not k.clusters %}
to_vector(subject_z) ~ std_normal();
{% endif %}
{% if k.logit_path %}
path_z ~ std_normal();
{% endif %}
{% endmacro %}

{% macro likelihood(k) %}
{{ gaussian.likelihood(k) if k.gaussian }}

{{ normal_effects.likelihood(k) if k.effects and not k.clusters }}

{{ logistic.path(k) if k.logit_path }}

{% if k.clusters %}
{{ logistic.loading(k) if k.effects_reach_logit and k.gaussian_effects }}

{{ clusters.likelihood(k) }}
{% endif %}

{{ logistic.likelihood(k) if k.logit and not (k.clusters and k.effects_reach_logit) }}
{% endmacro %}
