{#- Joins the parts with whatever belongs to subjects. -#}
{% import "likelihood/gaussian.stan" as gaussian %}
{% import "likelihood/logistic.stan" as logistic %}
{% import "likelihood/normal_effects.stan" as normal_effects %}
{% import "likelihood/clusters.stan" as clusters %}

{% macro data(model) %}
// Outcome
{{ gaussian.data(model) | trim if model.gaussian }}
{{ logistic.data(model) | trim if model.logit }}
{{ clusters.data(model) | trim if model.clusters }}
{% endmacro %}

{% macro transformed_data(model) %}
{{ gaussian.transformed_data(model) | trim if model.gaussian }}
{{ logistic.transformed_data(model) | trim if model.logit }}
{% endmacro %}

{% macro parameters(model) %}
{% if model.effects_reach_logit and not model.clusters %}
matrix[J, Q] subject_z;  // standardised subject effects{{ ", given the amounts" if model.gaussian_effects }}
{% endif %}
{% if model.logit_path %}
vector[N] path_z;  // standardised path of the log odds{{ ", given the amounts" if model.coupled }}
{% endif %}
{% endmacro %}

{% macro priors(model) %}
{% if model.effects_reach_logit and not model.clusters %}
to_vector(subject_z) ~ std_normal();
{% endif %}
{% if model.logit_path %}
path_z ~ std_normal();
{% endif %}
{% endmacro %}

{% macro likelihood(model) %}
{{ gaussian.likelihood(model) if model.gaussian }}

{{ normal_effects.likelihood(model) if model.effects and not model.clusters }}

{{ logistic.path(model) if model.logit_path }}

{% if model.clusters %}
{{ logistic.loading(model) if model.effects_reach_logit and model.gaussian_effects }}

{{ clusters.likelihood(model) }}
{% endif %}

{{ logistic.likelihood(model) if model.logit and not (model.clusters and model.effects_reach_logit) }}
{% endmacro %}
