{#- An unstructured covariance among each group's elements, under `by_cluster`. Its precision is
    Wishart, written by Bartlett's decomposition as A * A': A is lower triangular, with square roots
    of chi-square variables on its diagonal and standard normals below. -#}
{% macro data(prior) %}
{% set stem = prior.stem %}
vector<lower=0>[{{ stem }}_S] {{ stem }}_df;  // degrees of freedom on the diagonal of a Wishart's Bartlett factor
int<lower=1> {{ stem }}_B;  // its entries below the diagonal, within groups
array[{{ stem }}_S * {{ stem }}_S] int<lower=1> {{ stem }}_slot;  // each cell's entry plus 1, or 1 for none
real<lower=0> {{ stem }}_unit;  // scale of the effects
{% endmacro %}

{% macro parameters(prior) %}
vector<lower=0>[{{ prior.stem }}_S] {{ prior.stem }}_diagonal;  // squared diagonal of a Wishart precision's factor
vector[{{ prior.stem }}_B] {{ prior.stem }}_below;  // the factor's other entries
{% endmacro %}

{% macro priors(prior) %}
{{ prior.stem }}_diagonal ~ chi_square({{ prior.stem }}_df);
{{ prior.stem }}_below ~ std_normal();
{% endmacro %}

{% macro coordinates(prior, rows) -%}
{% set stem = prior.stem %}
{{ stem }}_unit * mdivide_right_tri_low({{ rows }}',
add_diag(to_matrix(append_row(0, {{ stem }}_below)[{{ stem }}_slot], {{ stem }}_S, {{ stem }}_S),
sqrt({{ stem }}_diagonal)))'
{%- endmacro %}

{% macro plain_data(prior) %}
{% set stem = prior.stem %}
vector<lower=0>[{{ stem }}_S] {{ stem }}_df;  // degrees of freedom on the diagonal of a Wishart's Bartlett factor
int<lower=1> {{ stem }}_B;  // its entries below the diagonal, within groups
array[{{ stem }}_B, 2] int<lower=1> {{ stem }}_cell;  // their rows and columns
{% endmacro %}

{% macro plain_root(prior) %}
{% set stem = prior.stem %}
// Each group's precision is Wishart, by Bartlett's decomposition
matrix[{{ stem }}_S, {{ stem }}_S] bartlett = diag_matrix(sqrt({{ stem }}_diagonal));
for (b in 1:{{ stem }}_B) {
bartlett[{{ stem }}_cell[b, 1], {{ stem }}_cell[b, 2]] = {{ stem }}_below[b];
}
matrix[{{ stem }}_S, {{ stem }}_S] across = {{ prior.unit | number }} * inverse(bartlett)';
{% endmacro %}

{% macro plain_parameters(prior) %}
{{ parameters(prior) }}
{% endmacro %}

{% macro plain_priors(prior) %}
{{ priors(prior) }}
{% endmacro %}
