{% macro data(part) %}
vector[N] {{ part.response }};  // {{ ("log(1 + amount)" if design.model.options.amount == "log1p" else "log amount") ~ "; 0 where the outcome is zero" if part.name else "log of the outcome" if part.logged else "outcome" }}
{{ section(design.residuals, "groups") if design.residuals }}
{% endmacro %}

{% macro plain_outcome(part) %}
{{ data(part) | trim }}
{% if part.name and (not design.clusters or design.fixed_of(part).prior.at_means is not none) %}
int<lower=1> N{{ part.suffix }}_seen;  // outcomes above zero
array[N{{ part.suffix }}_seen] int<lower=1, upper=N> {{ part.name }}_row;  // their rows
{% endif %}
{% endmacro %}

{% macro density(part, at, eta) %}
{% if design.residuals and design.residuals.correlated %}
multi_normal_lpdf(y{{ at }} | {{ eta }}, quad_form_diag(R[visit{{ at }}, visit{{ at }}], sigma[sd_group{{ at }}]))
{% else %}
normal_lpdf({{ part.response }}{{ at }} | {{ eta }}, sigma{{ "[sd_group%s]" % at if design.residuals }})
{% endif %}
{% endmacro %}
