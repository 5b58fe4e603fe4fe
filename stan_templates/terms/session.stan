{% from "macros.stan" import add_elements, dotted, element_data, plain_element_data %}

{% macro data(term) %}
// Sessions: each row gets the effect of the one at which it was measured
// (Paddock et al. 2011, equation 3.1)
{{ element_data(term) | trim }}
array[N] int<lower=1, upper={{ term.stem }}_S + 1> {{ term.stem }}_of_row;  // each row's session plus 1, or 1 for none
{% endmacro %}

{% macro predictor(term, part) %}
{% call(effect) add_elements(term, part) %}
append_row(0, {{ effect }})[{{ term.stem }}_of_row]
{% endcall %}
{% endmacro %}

{% macro plain_data(term) %}
{{ plain_element_data(term) | trim }}
{% if term.on_every_row %}
array[N] int<lower=1, upper={{ term.stem }}_S> {{ term.stem }}_element;  // each row's element
{% else %}
array[N] int<lower=1, upper={{ term.stem }}_S + 1> {{ term.stem }}_of_row;  // each row's element plus 1, or 1 for none
{% endif %}
{% endmacro %}

{% macro plain_term(term, part) %}
{% set effects, at = term.stem ~ "_effect", term.stem ~ ("_element" if term.on_every_row else "_of_row") %}
{% if not term.on_every_row %}
{% set effects = "append_row(%s, %s)" % ("rep_row_vector(0, %s_D)" % term.stem if term.vector else "0", effects) %}
{% endif %}
{{ dotted(term, part, term.stem ~ "_Z", effects, at) if term.vector else "%s[%s]" % (effects, at) }}
{% endmacro %}
