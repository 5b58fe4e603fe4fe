{#- The prior of a later study in a series: a normal approximation to the earlier posterior. -#}
{% macro data(carried) %}
// The posterior of the earlier studies, over fixed effects and log SDs
int<lower=1> carried_count;  // quantities that it covers
array[carried_count] int<lower=1> carried_index;  // their places among this study's
vector[carried_count] carried_mean;  // their means
matrix[carried_count, carried_count] carried_cholesky;  // Cholesky factor of their covariance
{% endmacro %}

{% macro priors(carried) %}
{% set all = namespace(text=carried.vectors[0]) %}
{% for name in carried.vectors[1:] %}
{% set all.text = "append_row(%s, %s)" % (all.text, name) %}
{% endfor %}
{% for scale in carried.scales %}
{% set all.text = "append_row(%s, log(%s))" % (all.text, scale.sd) %}
target += -{{ "sum(log(%s))" % scale.sd if scale.size else "log(%s)" % scale.sd }};  // Jacobian of the log
{% endfor %}
target += multi_normal_cholesky_lpdf({{ all.text }}[carried_index]
| carried_mean, carried_cholesky);
{% endmacro %}

{% macro plain_data(carried) %}
{{ data(carried) }}
{% endmacro %}

{% macro plain_priors(carried) %}
{{ priors(carried) }}
{% endmacro %}
