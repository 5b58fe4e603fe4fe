{% from "macros.stan" import add_elements, element_data %}

{% macro data(term) %}
// Sessions: each row gets the effect of the one at which it was measured
{{ element_data(term) | trim }}
array[N] int<lower=1, upper={{ term.stem }}_S + 1> {{ term.stem }}_of_row;  // each row's session plus 1, or 1 for none
{% endmacro %}

{% macro predictor(term, part) %}
{% call(effect) add_elements(term, part) %}
append_row(0, {{ effect }})[{{ term.stem }}_of_row]
{% endcall %}
{% endmacro %}
