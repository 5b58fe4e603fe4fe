{% from "macros.stan" import effects_type, scaled %}

{% macro data(f) %}
int<lower=2> {{ f.stem }}_K;  // atoms
real<lower=0> {{ f.stem }}_softness;  // width of the step from one atom to the next
{% endmacro %}

{% macro parameters(f) %}
{% set t = f.stem %}
ordered[{{ t }}_K] {{ t }}_atom;  // standardised atoms{{ ", first column" if f.vector }}
{% if f.vector %}
matrix[{{ t }}_K, {{ t }}_D - 1] {{ t }}_atom_rest;  // their other columns
{% endif %}
vector<lower=0>[{{ t }}_K] {{ t }}_gamma;  // gamma variables behind the weights
vector<lower=0, upper=1>[{{ t }}_K] {{ t }}_uniform;  // uniform variables behind the weights
vector[{{ t }}_S] {{ t }}_position;  // where each element falls among the atoms
{% endmacro %}

{% macro transformed_parameters(f) %}
{% set t = f.stem %}
// Dirichlet(concentration / K) weights, since gamma(a + 1) * uniform^(1 / a) is gamma(a)
vector[{{ t }}_K] {{ t }}_share
= softmax(log({{ t }}_gamma)
+ log({{ t }}_uniform) * {{ t }}_K / {{ t }}_concentration) + 1e-10;
{{ effects_type(f, "K") }} {{ t }}_level = {{ scaled(f.scale, "append_col(%s_atom, %s_atom_rest)" % (t, t) if f.vector else t ~ "_atom") }};  // atoms
// Each element takes the atom that its position falls in
{{ effects_type(f, "S") }} {{ t }}_effect = {{ "rep_matrix(%s_level[1], %s_S)" % (t, t) if f.vector else t ~ "_level[1]" }}
+ soft_steps({{ t }}_position, {{ t }}_share, {{ t }}_softness)
* ({{ t }}_level[2:{{ t }}_K] - {{ t }}_level[1:({{ t }}_K - 1)]);
{% endmacro %}

{% macro priors(f) %}
{% set t = f.stem %}
{{ t }}_atom ~ std_normal();
{% if f.vector %}
to_vector({{ t }}_atom_rest) ~ std_normal();
{% endif %}
{{ t }}_gamma ~ gamma({{ t }}_concentration / {{ t }}_K + 1, 1);
{{ t }}_position ~ logistic(0, 1);
{% endmacro %}
