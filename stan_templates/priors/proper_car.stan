{#- The proper conditional autoregression. priors/spectrum.stan declares rho and the eigenvalues. -#}
{% from "macros.stan" import effect_from_raw, effects_type, scaled, standard_normal %}

{% macro data(prior) %}
{% set stem = prior.stem %}
int<lower=1> {{ stem }}_I;  // islands: connected components of the graph of neighbours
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
// Effects of the elements: independent normals along the eigenvectors, mapped back to elements
{% call(z) effect_from_raw(prior) %}
block_times({{ stem }}_basis, {{ stem }}_stretch .* {{ z }},
{{ stem }}_island_start)[{{ stem }}_position]
{% endcall %}
{% endmacro %}

{% macro priors(prior) %}
{{ standard_normal(prior, "z") }}
{% endmacro %}

{% macro plain_parameters(prior) %}
{{ effects_type(prior, "S") }} {{ prior.stem }}_z;  // effects of the elements, before scaling
{% endmacro %}

{% macro plain_transformed(prior) %}
{{ effects_type(prior, "S") }} {{ prior.stem }}_effect = {{ scaled(prior.scale, prior.stem ~ "_z") }};
{% endmacro %}

{% macro plain_priors(prior) %}
{
{{ section(prior.spectrum, "precision") }}
{{ "for (d in 1:%s_D) {" % prior.stem if prior.vector }}
{{ prior.stem }}_z{{ "[:, d]" if prior.vector }} ~ multi_normal_prec(rep_vector(0, {{ prior.stem }}_S), car_precision);
{{ "}" if prior.vector }}
}
{% endmacro %}
