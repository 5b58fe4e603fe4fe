{% from "macros.stan" import effect_from_raw, effects_type, standard_normal %}

{% macro data(f) %}
{% set t = f.stem %}
int<lower=1> {{ t }}_I;  // islands: connected sets of elements
int<lower=1> {{ t }}_widest;  // elements in the largest
array[{{ t }}_I + 1] int<lower=1> {{ t }}_island_start;  // each island's first eigenvector
matrix[{{ t }}_S, {{ t }}_widest] {{ t }}_basis;  // D^-1/2 times the eigenvectors, by island
array[{{ t }}_S] int<lower=1> {{ t }}_position;  // each element's row in the basis
{% endmacro %}

{% macro parameters(f) %}
{{ effects_type(f, "S") }} {{ f.stem }}_z;  // standardised effects along the eigenvectors
{% endmacro %}

{% macro transformed_parameters(f) %}
{% set t = f.stem %}
// Effects of the elements
{% call(z) effect_from_raw(f) %}
block_times({{ t }}_basis, {{ t }}_stretch .* {{ z }},
{{ t }}_island_start)[{{ t }}_position]
{% endcall %}
{% endmacro %}

{% macro priors(f) %}
{{ standard_normal(f, "z") }}
{% endmacro %}
