{% from "macros.stan" import add_elements, element_data %}

{% macro data(t) %}
// Sessions: each row gets the effect of the one at which it was measured
{{ element_data(t) | trim }}
array[N] int<lower=1, upper={{ t.stem }}_S + 1> {{ t.stem }}_of_row;  // each row's session plus 1, or 1 for none
{% endmacro %}

{% macro predictor(t, part) %}
{% call(effect) add_elements(t, part) %}
append_row(0, {{ effect }})[{{ t.stem }}_of_row]
{% endcall %}
{% endmacro %}
