{% from "macros.stan" import add_elements, element_data %}

{% macro data(t) %}
// Multiple membership: each subject gets a weighted sum of the effects of the elements attended
{{ element_data(t) | trim }}
int<lower=1> {{ t.stem }}_A;  // attendances, sorted by subject
array[{{ t.stem }}_A] int<lower=1, upper={{ t.stem }}_S> {{ t.stem }}_attended;  // the element of each
vector<lower=0>[{{ t.stem }}_A] {{ t.stem }}_weight;  // its weight
array[J + 1] int<lower=1> {{ t.stem }}_start;  // each subject's first attendance
{% endmacro %}

{% macro predictor(t, part) %}
{% call(effect) add_elements(t, part) %}
sum_by({{ t.stem }}_weight .* {{ effect }}[{{ t.stem }}_attended],
{{ t.stem }}_start)[subject]
{% endcall %}
{% endmacro %}
