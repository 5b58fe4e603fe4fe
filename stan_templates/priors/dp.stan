{#- A Dirichlet process on the effects of elements. One outcome can depend on several elements, so
    their labels cannot be summed out. Instead each element has a continuous position, and the
    weights divide the line into an interval for each atom. docs/models.md says how close this is. -#}
{% from "macros.stan" import effects_type, scaled %}

{% macro data(prior) %}
int<lower=2> {{ prior.stem }}_K;  // atoms (mixture components)
real<lower=0> {{ prior.stem }}_softness;  // width of the step from one atom to the next
{% endmacro %}

{% macro parameters(prior) %}
{% set stem = prior.stem %}
ordered[{{ stem }}_K] {{ stem }}_atom;  // standardised atoms{{ ", first column" if prior.vector }}
{% if prior.vector %}
matrix[{{ stem }}_K, {{ stem }}_D - 1] {{ stem }}_atom_rest;  // their other columns
{% endif %}
vector<lower=0>[{{ stem }}_K] {{ stem }}_gamma;  // gamma variables, from which the weights are made
vector<lower=0, upper=1>[{{ stem }}_K] {{ stem }}_uniform;  // uniform variables, likewise
vector[{{ stem }}_S] {{ stem }}_position;  // where each element falls among the atoms
{% endmacro %}

{% macro effects(prior, softness) %}
{% set stem = prior.stem %}
{{ effects_type(prior, "K") }} {{ stem }}_level = {{ scaled(prior.scale, "append_col(%s_atom, %s_atom_rest)" % (stem, stem) if prior.vector else stem ~ "_atom") }};  // atoms
// Each element takes the atom whose interval holds its position, with smoothed steps between
{{ effects_type(prior, "S") }} {{ stem }}_effect = {{ "rep_matrix(%s_level[1], %s_S)" % (stem, stem) if prior.vector else stem ~ "_level[1]" }}
+ soft_steps({{ stem }}_position, {{ stem }}_share, {{ softness }})
* ({{ stem }}_level[2:{{ stem }}_K] - {{ stem }}_level[1:({{ stem }}_K - 1)]);
{% endmacro %}

{% macro transformed_parameters(prior) %}
{% set stem = prior.stem %}
// Dirichlet(a) weights, with a = concentration / K, approximate a Dirichlet process (Ishwaran and
// Zarepour 2002). They are normalised gamma(a) variables. At a small a those are hard to sample,
// so each is gamma(a + 1) * uniform^(1 / a). The 1e-10 keeps the cuts between atoms finite.
vector[{{ stem }}_K] {{ stem }}_share
= softmax(log({{ stem }}_gamma)
+ log({{ stem }}_uniform) * {{ stem }}_K / {{ stem }}_concentration) + 1e-10;
{{ effects(prior, stem ~ "_softness") }}
{% endmacro %}

{% macro priors(prior) %}
{% set stem = prior.stem %}
{{ stem }}_atom ~ std_normal();
{% if prior.vector %}
to_vector({{ stem }}_atom_rest) ~ std_normal();
{% endif %}
{{ stem }}_gamma ~ gamma({{ stem }}_concentration / {{ stem }}_K + 1, 1);
{{ stem }}_position ~ logistic(0, 1);
{% endmacro %}

{% macro plain_data(prior) %}
int<lower=2> {{ prior.stem }}_K;  // atoms
{% endmacro %}

{% macro plain_parameters(prior) %}
{% for line in parameters(prior).splitlines() if "_uniform" not in line %}
{{ line }}
{% endfor %}
{% endmacro %}

{% macro plain_transformed(prior) %}
{% set stem = prior.stem %}
vector[{{ stem }}_K] {{ stem }}_share = {{ stem }}_gamma / sum({{ stem }}_gamma) + 1e-10;  // Dirichlet weights
{{ effects(prior, prior.softness | number) }}
{% endmacro %}

{% macro plain_priors(prior) %}
{{ priors(prior) | replace("_K + 1,", "_K,") }}
{% endmacro %}
