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

{#- Correlated residuals have one density for all the rows of subject j. -#}
{% macro density(part, at, eta) %}
{% set term = design.residuals %}
{% set sd = "sigma[sd_group%s]" % at if term else "sigma" %}
{% set sd = "%s %s root_weight%s" % (sd, "/" if at == "[n]" else "./", at) if term and term.weighted else sd %}
{% if term and term.correlated %}
{% set own = "[arm[j]]" if term.correlation_by_arm else "" %}
{% if term.form.on_visits %}
{% set R = "R%s[visit%s, visit%s]" % (own, at, at) %}
{% else %}
{% set times = "rep_matrix(residual_time%s, last[j] - first[j] + 1)" % at %}
{% set R = "exp(log(residual_rho%s) * abs(%s - %s'))" % (own, times, times) %}
{% endif %}
multi_normal_lpdf({{ part.response }}{{ at }} | {{ eta }}, quad_form_diag({{ R }}, {{ sd }}))
{% else %}
normal_lpdf({{ part.response }}{{ at }} | {{ eta }}, {{ sd }})
{% endif %}
{% endmacro %}
