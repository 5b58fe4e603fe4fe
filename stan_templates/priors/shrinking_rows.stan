{% from "macros.stan" import cholesky %}

{% macro data(normals) %}
{% set z, D = normals.variable, normals.scale.size %}
// Where the data pin down {{ z }}; it changes the speed, not the posterior
int<lower=1> {{ z }}_R;  // directions
matrix[{{ normals.length }}, {{ z }}_R] {{ z }}_directions;  // orthonormal
matrix[{{ D }}, {{ D }}] {{ z }}_turn;  // blends of the columns, the best informed first
matrix[{{ z }}_R, cell({{ D }}, {{ D }})] {{ z }}_information;  // on the blends along each direction, packed
{% endmacro %}

{% macro parameters(normals) %}
matrix[{{ normals.length }}, {{ normals.scale.size }}] {{ normals.variable }}_raw;  // on the sampler's scale
{% endmacro %}

{% macro transformed_parameters(normals) %}
{% set z, D = normals.variable, normals.scale.size %}
// Standard normals: centred along the directions that data pin down, and non-centred elsewhere
matrix[{{ normals.length }}, {{ D }}] {{ z }};
real {{ z }}_jacobian;  // its log, up to a constant
{
matrix[{{ D }}, {{ D }}] L = {{ cholesky(normals.scale) }};
matrix[{{ D }}, {{ D }}] unit = mdivide_left_tri_low(L, {{ z }}_turn);  // from blends to normals
matrix[{{ z }}_R, cols({{ z }}_information)] rough
= {{ z }}_information + rep_matrix(packed(crossprod(unit)), {{ z }}_R);
matrix[{{ z }}_R, cols(rough)] root = cholesky_rows(rough, {{ D }});
matrix[{{ z }}_R, {{ D }}] along = {{ z }}_directions' * {{ z }}_raw;
{{ z }} = {{ z }}_raw + {{ z }}_directions * (backward_rows(root, along) * unit' - along);
{{ z }}_jacobian = -log_det_rows(root, {{ D }}) - {{ z }}_R * sum(log(diagonal(L)));
}
{% endmacro %}

{% macro priors(normals) %}
target += {{ normals.variable }}_jacobian;
{% endmacro %}
