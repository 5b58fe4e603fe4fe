{#- The skeleton. Each component fills a section by defining a macro of that name. -#}
// Written by stanmm for the {{ design.family.name }} family.
// It is tuned for speed. To read the model, see plain.stan, or run: stanmm code SPEC --plain
// It holds no data and no sizes: data.json beside a fit has every value in the data block.
// Data marked "tuning" are rough estimates. They change the sampler's speed, never the posterior.
@@functions
data {
@@shared
{{ sections("data") }}

{{ sections("late_data") }}
}
transformed data {
{{ sections("transformed_data") }}
}
parameters {
{{ sections("parameters") }}
}
transformed parameters {
{{ sections("transformed_parameters") }}
}
model {
// Linear predictor{{ "s" if design.parts | length > 1 else "" }}

{% for part in design.parts %}
{{ predictor_of(part) }}
{% endfor %}

{% set prior_lines = sections("priors", gap=False) %}
{% if prior_lines %}
// Priors
{{ prior_lines }}
{% endif %}

{{ sections("likelihood") }}
}
generated quantities {
{{ sections("generated_quantities") }}
}
