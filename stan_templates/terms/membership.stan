{% from "macros.stan" import add_elements, element_data %}

{% macro data(term) %}
// Multiple membership: each subject gets a weighted sum of the effects of the elements attended
{{ element_data(term) | trim }}
int<lower=1> {{ term.stem }}_A;  // attendances, sorted by subject
array[{{ term.stem }}_A] int<lower=1, upper={{ term.stem }}_S> {{ term.stem }}_attended;  // the element of each
vector<lower=0>[{{ term.stem }}_A] {{ term.stem }}_weight;  // its weight
array[J + 1] int<lower=1> {{ term.stem }}_start;  // each subject's first attendance
{% endmacro %}

{% macro predictor(term, part) %}
{% call(effect) add_elements(term, part) %}
sum_by({{ term.stem }}_weight .* {{ effect }}[{{ term.stem }}_attended],
{{ term.stem }}_start)[subject]
{% endcall %}
{% endmacro %}
