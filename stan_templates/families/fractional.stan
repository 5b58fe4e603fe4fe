{% macro data(part) %}
vector<lower=0, upper=1>[N] y;  // outcome: proportions
vector<lower=0>[N] row_weight;  // all 1; a Bayesian bootstrap replicate is the mode under its weights
{% endmacro %}

{#- The Bernoulli quasi-likelihood (Papke and Wooldridge 2008). -#}
{% macro density(part, at, eta) %}
{% set eta = "(%s)" % eta if " " in eta else eta %}
{% if at == "[n]" %}
row_weight[n] * (y[n] * {{ eta }} - log1p_exp({{ eta }}))
{% else %}
dot_product(row_weight{{ at }}, y{{ at }} .* {{ eta }} - log1p_exp({{ eta }}))
{% endif %}
{% endmacro %}

{% macro kernels(part, eta) %}
rep_matrix(row_weight, K) .* (rep_matrix(y, K) .* {{ eta }} - log1p_exp({{ eta }}))
{% endmacro %}
