{#- Puts the likelihood together from the other files of this folder. A part is one regression of
    the family. The `integrated` part is the Gaussian one, whose subject effects and path are
    integrated out; the `explicit` part is any other, for which they stay as parameters. -#}
{% import "likelihood/integrated.stan" as integrated %}
{% import "likelihood/explicit.stan" as explicit %}
{% import "likelihood/normal_effects.stan" as normal_effects %}
{% import "likelihood/centred_effects.stan" as centred_effects %}
{% import "likelihood/centred_path.stan" as centred_path %}
{% import "likelihood/clusters.stan" as clusters %}
{% import "likelihood/many_zeros.stan" as many_zeros %}
{% import "likelihood/plain.stan" as plain %}

{% macro data(model) %}
{{ many_zeros.data(model) | trim if model.joint and not model.clusters }}
{{ clusters.data(model) | trim if model.clusters }}
{% endmacro %}

{% macro late_data(model) %}
{{ centred_effects.data() if model.centred }}
{{ centred_path.data() if model.centred_path }}
{% endmacro %}

{% macro transformed_data(model) %}
{{ centred_effects.transformed_data() | trim if model.centred }}
{{ integrated.transformed_data(model) | trim if model.integrated }}
{{ clusters.transformed_data(model) | trim if model.clusters }}
{% endmacro %}

{% macro parameters(model) %}
{% if model.centred %}
matrix[J, Q] subject_raw;  // subject effects, on the sampler's scale
{% elif model.effects_reach_explicit and not model.clusters %}
matrix[J, Q] subject_z;  // standardised subject effects{{ ", given the amounts" if model.integrated_effects }}
{% endif %}
{% if model.explicit_path and model.joint %}
matrix[N, {{ model.paths.parts | length }}] path_z;  // standardised path{{ "s: amount, then positive" if model.paths.scale.size }}
{% elif model.centred_path %}
vector[N] path_raw;  // the paths, on the sampler's scale
{% endif %}
{% endmacro %}

{% macro transformed_parameters(model) %}
{{ centred_path.transformed_parameters(model) if model.centred_path }}
{{ centred_effects.transformed_parameters(model) if model.centred }}
{% endmacro %}

{% macro priors(model) %}
{{ "target += subject_log_volume;" if model.centred }}
{% if model.effects_reach_explicit and not model.clusters %}
to_vector(subject_z) ~ std_normal();
{% endif %}
{% if model.centred_path %}
target += path_log_volume;
{% endif %}
{% if model.explicit_path %}
{{ "to_vector(path_z)" if model.joint else "path_z" }} ~ std_normal();
{% endif %}
{% endmacro %}

{% macro likelihood(model) %}
{{ many_zeros.likelihood(model) if model.joint else with_one_explicit_part(model) }}
{% endmacro %}

{% macro with_one_explicit_part(model) %}
{% if design.residuals %}
{{ section(design.residuals, "whitened", model.integrated_effects) }}
{% elif model.integrated %}
{{ integrated.likelihood(model) }}
{% endif %}

{{ normal_effects.likelihood(model) if model.effects and not model.clusters }}

{{ explicit.path(model) if model.explicit_path }}

{% if model.clusters %}
{{ clusters.loading(model) if model.effects_reach_explicit and model.integrated_effects }}

{{ clusters.likelihood(model) }}
{% endif %}

{{ explicit.likelihood(model) if model.explicit and not (model.clusters and model.effects_reach_explicit) }}
{% endmacro %}

{% macro plain_data(model) %}
{% for part in model.parts %}
{{ section(part, "plain_outcome") or section(part, "data") }}
{% endfor %}
{{ many_zeros.data(model) if model.joint and (not model.clusters or design.fixed_of(model.explicit).prior.at_means is not none) }}
{% endmacro %}

{% macro plain_transformed(model) %}
{{ plain.predictors(model) }}
{% endmacro %}

{% macro plain_likelihood(model) %}
{{ many_zeros.statements(model) if model.joint and not model.clusters else plain.likelihood(model, many_zeros.add_row if model.joint else plain.add_row) }}
{% endmacro %}

{% macro plain_generated(model) %}
{{ plain.generated(model, many_zeros.add_row if model.joint else plain.add_row) }}
{% endmacro %}
