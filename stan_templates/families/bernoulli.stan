{% macro data(part) %}
array[N] int<lower=0, upper=1> {{ part.response }};  // {{ "1 where the outcome is above zero" if part.name else "outcome: 1 for a success" }}
{% endmacro %}

{% macro density(part, at, eta) %}
bernoulli_logit_lpmf({{ part.response }}{{ at }} | {{ eta }})
{% endmacro %}
