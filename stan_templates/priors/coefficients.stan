{% macro data(coefficients) %}
{% set suffix = coefficients.suffix %}
{% for kind, name in [("normal", "normal")] * (coefficients.light | length > 0) + [("t", "Student t")] * (coefficients.heavy | length > 0) %}
int<lower=1> prior_{{ kind }}_count{{ suffix }};  // {{ name }} priors on fixed effects
matrix[prior_{{ kind }}_count{{ suffix }}, P{{ suffix }}] prior_{{ kind }}_rows{{ suffix }};  // the effect, or combination, that each is on
{% if kind == "t" %}
vector<lower=0>[prior_t_count{{ suffix }}] prior_t_df{{ suffix }};  // their degrees of freedom
{% endif %}
vector[prior_{{ kind }}_count{{ suffix }}] prior_{{ kind }}_mean{{ suffix }};  // their centres
vector<lower=0>[prior_{{ kind }}_count{{ suffix }}] prior_{{ kind }}_scale{{ suffix }};  // their scales
{% endfor %}
{% endmacro %}

{% macro priors(coefficients) %}
{% set suffix = coefficients.suffix %}
{% if coefficients.light %}
target += normal_lpdf(prior_normal_rows{{ suffix }} * beta{{ suffix }}
| prior_normal_mean{{ suffix }}, prior_normal_scale{{ suffix }});
{% endif %}
{% if coefficients.heavy %}
target += student_t_lpdf(prior_t_rows{{ suffix }} * beta{{ suffix }}
| prior_t_df{{ suffix }}, prior_t_mean{{ suffix }}, prior_t_scale{{ suffix }});
{% endif %}
{% if coefficients.chosen and not coefficients.proper %}
// beta{{ suffix }} has a flat prior
{% endif %}
{% endmacro %}

{% macro plain_priors(coefficients) %}
{% set beta, suffix = "beta" ~ coefficients.suffix, coefficients.suffix %}
{% for name in coefficients.names %}
{% set prior = coefficients.chosen.get(loop.index0) %}
{% if not prior or prior.name == "flat" %}
// {{ beta }}[{{ loop.index }}] is {{ name | comment }}, with a {{ "flat" if prior else "carried" }} prior
{% elif loop.index0 == coefficients.at_means %}
{% set rows = "[amount_row]" if suffix == "_amount" else "" %}
mean(X{{ suffix }}{{ rows }} * {{ beta }}) ~ {{ prior | distribution }};  // for {{ beta }}[{{ loop.index }}], {{ name | comment }}
{% else %}
{{ coefficients.rows[loop.index0] | combination(beta) }} ~ {{ prior | distribution }};  // {{ (name ~ coefficients.where(loop.index0)) | comment }}
{% endif %}
{% endfor %}
{% endmacro %}
