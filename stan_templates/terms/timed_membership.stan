{% from "macros.stan" import add_elements, dotted, element_data, plain_element_data %}

{% macro attendances(stem) %}
int<lower=1> {{ stem }}_A;  // attendances, each on the first row that it affects
array[{{ stem }}_A] int<lower=1, upper={{ stem }}_S> {{ stem }}_attended;  // the element of each
vector<lower=0>[{{ stem }}_A] {{ stem }}_weight;  // its weight on that row
array[N + 1] int<lower=1> {{ stem }}_start;  // each row's first attendance
vector<lower=0>[N] {{ stem }}_kept;  // the share of the subject's sum that lasts from the row before
{% endmacro %}

{% macro data(term) %}
// Multiple membership over time: each row gets a weighted sum of the effects of the elements that
// its subject had attended by then
{{ element_data(term) | trim }}
{{ attendances(term.stem) | trim }}
{% endmacro %}

{% macro predictor(term, part) %}
{% call(effect) add_elements(term, part) %}
running_sum(sum_by({{ term.stem }}_weight .* {{ effect }}[{{ term.stem }}_attended],
{{ term.stem }}_start), {{ term.stem }}_kept)
{% endcall %}
{% endmacro %}

{% macro plain_data(term) %}
{{ plain_element_data(term) | trim }}
{{ attendances(term.stem) | trim }}
{% endmacro %}

{% macro plain_transformed(term) %}
{% set stem = term.stem %}
// Multiple membership over time: each row's weighted sum of the effects of the elements attended
// so far. It is what lasts of the sum on the row before, plus the elements attended since.
{{ "matrix[N, %s_D] %s_sum = rep_matrix(0, N, %s_D)" % (stem, stem, stem) if term.vector else "vector[N] %s_sum = rep_vector(0, N)" % stem }};
for (n in 1:N) {
if (n > 1) {
{{ stem }}_sum[n] = {{ stem }}_kept[n] * {{ stem }}_sum[n - 1];
}
for (a in {{ stem }}_start[n]:({{ stem }}_start[n + 1] - 1)) {
{{ stem }}_sum[n] += {{ stem }}_weight[a] * {{ stem }}_effect[{{ stem }}_attended[a]];
}
}
{% endmacro %}

{% macro plain_term(term, part) %}
{{ dotted(term, part, term.stem ~ "_Z", term.stem ~ "_sum", ":") if term.vector else term.stem ~ "_sum" }}
{% endmacro %}
