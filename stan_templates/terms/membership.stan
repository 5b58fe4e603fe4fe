{% from "macros.stan" import add_elements, dotted, element_data, plain_element_data %}

{% macro data(term) %}
// Multiple membership: each subject gets a weighted sum of the effects of the elements attended
// (Savitsky and Paddock 2013, equation 1)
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

{% macro plain_data(term) %}
{% set stem = term.stem %}
{{ plain_element_data(term) | trim }}
int<lower=1> {{ stem }}_A;  // attendances
array[{{ stem }}_A] int<lower=1, upper=J> {{ stem }}_who;  // the subject of each
array[{{ stem }}_A] int<lower=1, upper={{ stem }}_S> {{ stem }}_attended;  // its element
vector<lower=0>[{{ stem }}_A] {{ stem }}_weight;  // its weight
{% endmacro %}

{% macro plain_transformed(term) %}
{% set stem = term.stem %}
// Multiple membership: each subject's weighted sum of the effects of the elements attended
{{ "matrix[J, %s_D] %s_sum = rep_matrix(0, J, %s_D)" % (stem, stem, stem) if term.vector else "vector[J] %s_sum = rep_vector(0, J)" % stem }};
for (a in 1:{{ stem }}_A) {
{{ stem }}_sum[{{ stem }}_who[a]] += {{ stem }}_weight[a] * {{ stem }}_effect[{{ stem }}_attended[a]];
}
{% endmacro %}

{% macro plain_term(term, part) %}
{{ dotted(term, part, term.stem ~ "_Z", term.stem ~ "_sum", "subject") if term.vector else term.stem ~ "_sum[subject]" }}
{% endmacro %}
