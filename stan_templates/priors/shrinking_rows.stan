{#- priors/shrinking.stan for elements that each have several effects, such as a level and a slope. -#}
{% from "macros.stan" import cholesky %}

{% macro data(normals) %}
{% set z, D = normals.variable, normals.scale.size %}
// Tuning: the directions in which the data say most about {{ z }}
int<lower=1> {{ z }}_R;  // number of directions
matrix[{{ normals.length }}, {{ z }}_R] {{ z }}_directions;  // orthonormal columns
matrix[{{ D }}, {{ D }}] {{ z }}_turn;  // combinations of an element's effects, the best informed first
matrix[{{ z }}_R, cell({{ D }}, {{ D }})] {{ z }}_information;  // on those combinations in each direction, packed
{% endmacro %}

{% macro parameters(normals) %}
matrix[{{ normals.length }}, {{ normals.scale.size }}] {{ normals.variable }}_raw;  // on the sampler's scale
{% endmacro %}

{% macro transformed_parameters(normals) %}
{% set z, D = normals.variable, normals.scale.size %}
// The standardised effects, partly non-centred (Papaspiliopoulos, Roberts and Skold 2007).
// Along each well-informed direction they are whitened by their rough posterior precision.
matrix[{{ normals.length }}, {{ D }}] {{ z }};
real {{ z }}_jacobian;  // log Jacobian, up to a constant
{
matrix[{{ D }}, {{ D }}] L = {{ cholesky(normals.scale) }};
matrix[{{ D }}, {{ D }}] standardiser = mdivide_left_tri_low(L, {{ z }}_turn);  // from the combinations to standardised effects
matrix[{{ z }}_R, cols({{ z }}_information)] approximate_precision
= {{ z }}_information + rep_matrix(packed(crossprod(standardiser)), {{ z }}_R);
matrix[{{ z }}_R, cols(approximate_precision)] precision_root = cholesky_rows(approximate_precision, {{ D }});
matrix[{{ z }}_R, {{ D }}] projection = {{ z }}_directions' * {{ z }}_raw;
{{ z }} = {{ z }}_raw + {{ z }}_directions * (backward_rows(precision_root, projection) * standardiser' - projection);
{{ z }}_jacobian = -log_det_rows(precision_root, {{ D }}) - {{ z }}_R * sum(log(diagonal(L)));
}
{% endmacro %}

{% macro priors(normals) %}
target += {{ normals.variable }}_jacobian;
{% endmacro %}
