{% macro data(p) %}
{% set x = p.suffix %}
{% for kind, name in [("normal", "normal")] * (p.light | length > 0) + [("t", "Student t")] * (p.heavy | length > 0) %}
int<lower=1> prior_{{ kind }}_count{{ x }};  // {{ name }} priors on fixed effects
matrix[prior_{{ kind }}_count{{ x }}, P{{ x }}] prior_{{ kind }}_rows{{ x }};  // the effect, or combination, that each is on
{% if kind == "t" %}
vector<lower=0>[prior_t_count{{ x }}] prior_t_df{{ x }};  // their degrees of freedom
{% endif %}
vector[prior_{{ kind }}_count{{ x }}] prior_{{ kind }}_mean{{ x }};  // their centres
vector<lower=0>[prior_{{ kind }}_count{{ x }}] prior_{{ kind }}_scale{{ x }};  // their scales
{% endfor %}
{% endmacro %}

{% macro priors(p) %}
{% set x = p.suffix %}
{% if p.light %}
target += normal_lpdf(prior_normal_rows{{ x }} * beta{{ x }}
| prior_normal_mean{{ x }}, prior_normal_scale{{ x }});
{% endif %}
{% if p.heavy %}
target += student_t_lpdf(prior_t_rows{{ x }} * beta{{ x }}
| prior_t_df{{ x }}, prior_t_mean{{ x }}, prior_t_scale{{ x }});
{% endif %}
{% if p.chosen and not p.proper %}
// beta{{ x }} has a flat prior
{% endif %}
{% endmacro %}
