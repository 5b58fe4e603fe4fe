{% from "macros.stan" import effects_type, scaled %}

{% macro data(prior) %}
int<lower=2> {{ prior.stem }}_K;  // atoms
real<lower=0> {{ prior.stem }}_softness;  // width of the step from one atom to the next
{% endmacro %}

{% macro parameters(prior) %}
{% set stem = prior.stem %}
ordered[{{ stem }}_K] {{ stem }}_atom;  // standardised atoms{{ ", first column" if prior.vector }}
{% if prior.vector %}
matrix[{{ stem }}_K, {{ stem }}_D - 1] {{ stem }}_atom_rest;  // their other columns
{% endif %}
vector<lower=0>[{{ stem }}_K] {{ stem }}_gamma;  // gamma variables behind the weights
vector<lower=0, upper=1>[{{ stem }}_K] {{ stem }}_uniform;  // uniform variables behind the weights
vector[{{ stem }}_S] {{ stem }}_position;  // where each element falls among the atoms
{% endmacro %}

{% macro effects(prior, softness) %}
{% set stem = prior.stem %}
{{ effects_type(prior, "K") }} {{ stem }}_level = {{ scaled(prior.scale, "append_col(%s_atom, %s_atom_rest)" % (stem, stem) if prior.vector else stem ~ "_atom") }};  // atoms
// Each element takes the atom that its position falls in
{{ effects_type(prior, "S") }} {{ stem }}_effect = {{ "rep_matrix(%s_level[1], %s_S)" % (stem, stem) if prior.vector else stem ~ "_level[1]" }}
+ soft_steps({{ stem }}_position, {{ stem }}_share, {{ softness }})
* ({{ stem }}_level[2:{{ stem }}_K] - {{ stem }}_level[1:({{ stem }}_K - 1)]);
{% endmacro %}

{% macro transformed_parameters(prior) %}
{% set stem = prior.stem %}
// Dirichlet(concentration / K) weights, since gamma(a + 1) * uniform^(1 / a) is gamma(a)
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
