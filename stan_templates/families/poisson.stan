{% macro data(part) %}
array[N] int<lower=0> y;  // outcome: counts
{% if part.exposed %}
vector[N] log_exposure;  // the offset
{% endif %}
{% endmacro %}

{% macro density(part, at, eta) %}
poisson_log_lpmf(y{{ at }} | {{ eta }}{{ " + log_exposure" ~ at if part.exposed }})
{% endmacro %}

{% macro kernels(part, eta) %}
{% set eta = "(%s + rep_matrix(log_exposure, K))" % eta if part.exposed else eta %}
rep_matrix(to_vector(y), K) .* {{ eta }} - exp{{ eta if part.exposed else "(%s)" % eta }}
- rep_matrix(lgamma(to_vector(y) + 1), K)
{% endmacro %}

{#- The log probability of a zero. -#}
{% macro log_zero(part, log_mean) %}
-exp({{ log_mean }})
{% endmacro %}
