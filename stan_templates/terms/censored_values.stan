{% macro data(term) %}
// Censored outcomes: y holds the limit, and the true value lies a gap beyond it. Taking the gap
// off a row's predictor gives the residual of its true value.
int<lower=1> censored_count;
vector[censored_count] censored_side;  // -1 below the limit, or 1 above it
array[N] int<lower=1, upper=censored_count + 1> censored_of_row;  // its number plus 1, or 1
{% endmacro %}

{% macro parameters(term) %}
vector<lower=0>[censored_count] censored_gap;  // how far each value is beyond its limit
{% endmacro %}

{% macro predictor(term, part) %}
mu -= append_row(0, censored_side .* censored_gap)[censored_of_row];
{% endmacro %}

{% macro plain_data(term) %}
{{ data(term) }}
{% endmacro %}

{% macro plain_parameters(term) %}
{{ parameters(term) }}
{% endmacro %}

{% macro plain_term(term, part) %}
append_row(0, -censored_side .* censored_gap)[censored_of_row]
{% endmacro %}
