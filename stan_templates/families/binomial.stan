{% macro data(part) %}
array[N] int<lower=1> trials;  // attempts
array[N] int<lower=0> y;  // outcome: successes
{% endmacro %}

{% macro density(part, at, eta) %}
binomial_logit_lpmf(y{{ at }} | trials{{ at }}, {{ eta }})
{% endmacro %}

{% macro kernels(part, eta) %}
rep_matrix(to_vector(y), K) .* {{ eta }} - rep_matrix(to_vector(trials), K) .* log1p_exp({{ eta }})
{% endmacro %}
