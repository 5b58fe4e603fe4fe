{% macro data(c) %}
real<lower=0> {{ c.name }}_shape;  // gamma prior
real<lower=0> {{ c.name }}_rate;  // gamma prior
{% endmacro %}

{% macro parameters(c) %}
real<lower=0> {{ c.name }};  // of the Dirichlet process: larger gives more clusters
{% endmacro %}

{% macro priors(c) %}
{{ c.name }} ~ gamma({{ c.name }}_shape, {{ c.name }}_rate);
{% endmacro %}
