{% macro data(concentration) %}
real<lower=0> {{ concentration.name }}_shape;  // shape of the concentration's gamma prior
real<lower=0> {{ concentration.name }}_rate;  // its rate
{% endmacro %}

{% macro parameters(concentration) %}
real<lower=0> {{ concentration.name }};  // of the Dirichlet process: larger gives more clusters
{% endmacro %}

{% macro priors(concentration) %}
{{ concentration.name }} ~ gamma({{ concentration.name }}_shape, {{ concentration.name }}_rate);
{% endmacro %}

{% macro plain_parameters(concentration) %}
{{ parameters(concentration) }}
{% endmacro %}

{% macro plain_priors(concentration) %}
{{ concentration.name }} ~ {{ concentration.prior | distribution }};
{% endmacro %}
