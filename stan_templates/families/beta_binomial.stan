{% import "families/binomial.stan" as binomial %}

{% macro data(part) %}
{{ binomial.data(part) }}
{% endmacro %}

{% macro density(part, at, eta) %}
beta_binomial_lpmf(y{{ at }} | trials{{ at }}, precision * inv_logit({{ eta }}), precision * inv_logit(-({{ eta }})))
{% endmacro %}

{% macro kernels(part, eta) %}
lgamma(rep_matrix(to_vector(y), K) + precision * inv_logit({{ eta }}))
+ lgamma(rep_matrix(to_vector(trials) - to_vector(y), K) + precision * inv_logit(-{{ eta }}))
- lgamma(precision * inv_logit({{ eta }})) - lgamma(precision * inv_logit(-{{ eta }}))
+ rep_matrix(lgamma(precision) - lgamma(to_vector(trials) + precision), K)
{% endmacro %}
