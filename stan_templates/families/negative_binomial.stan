{% import "families/poisson.stan" as poisson %}

{% macro data(part) %}
{{ poisson.data(part) }}
{% endmacro %}

{% macro density(part, at, eta) %}
neg_binomial_2_log_lpmf(y{{ at }} | {{ eta }}{{ " + log_exposure" ~ at if part.exposed }}, shape)
{% endmacro %}

{% macro kernels(part, eta) %}
{% set odds = eta ~ (" + rep_matrix(log_exposure - log(shape), K)" if part.exposed else " - log(shape)") %}
rep_matrix(to_vector(y), K) .* ({{ odds }})
- rep_matrix(to_vector(y) + shape, K) .* log1p_exp({{ odds }})
+ rep_matrix(lgamma(to_vector(y) + shape) - lgamma(to_vector(y) + 1) - lgamma(shape), K)
{% endmacro %}

{#- The log probability of a zero. -#}
{% macro log_zero(part, log_mean) %}
-shape * log1p_exp({{ log_mean }} - log(shape))
{% endmacro %}
