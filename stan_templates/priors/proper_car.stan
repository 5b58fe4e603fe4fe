{% from "macros.stan" import effect_from_raw, effects_type, standard_normal %}

{% macro data(prior) %}
{% set stem = prior.stem %}
int<lower=1> {{ stem }}_I;  // islands: connected sets of elements
int<lower=1> {{ stem }}_widest;  // elements in the largest
array[{{ stem }}_I + 1] int<lower=1> {{ stem }}_island_start;  // each island's first eigenvector
matrix[{{ stem }}_S, {{ stem }}_widest] {{ stem }}_basis;  // D^-1/2 times the eigenvectors, by island
array[{{ stem }}_S] int<lower=1> {{ stem }}_position;  // each element's row in the basis
{% endmacro %}

{% macro parameters(prior) %}
{{ effects_type(prior, "S") }} {{ prior.stem }}_z;  // standardised effects along the eigenvectors
{% endmacro %}

{% macro transformed_parameters(prior) %}
{% set stem = prior.stem %}
// Effects of the elements
{% call(z) effect_from_raw(prior) %}
block_times({{ stem }}_basis, {{ stem }}_stretch .* {{ z }},
{{ stem }}_island_start)[{{ stem }}_position]
{% endcall %}
{% endmacro %}

{% macro priors(prior) %}
{{ standard_normal(prior, "z") }}
{% endmacro %}
