{% macro data(f) %}
{% set t = f.stem %}
vector<lower=0>[{{ t }}_S] {{ t }}_df;  // chi-square df of the Bartlett factor's diagonal
int<lower=1> {{ t }}_B;  // its entries below the diagonal, within groups
array[{{ t }}_S * {{ t }}_S] int<lower=1> {{ t }}_slot;  // each cell's entry plus 1, or 1 for none
real<lower=0> {{ t }}_unit;  // scale of the effects
{% endmacro %}

{% macro parameters(f) %}
vector<lower=0>[{{ f.stem }}_S] {{ f.stem }}_diagonal;  // squared diagonal of a Wishart precision's factor
vector[{{ f.stem }}_B] {{ f.stem }}_below;  // the factor's other entries
{% endmacro %}

{% macro priors(f) %}
{{ f.stem }}_diagonal ~ chi_square({{ f.stem }}_df);
{{ f.stem }}_below ~ std_normal();
{% endmacro %}

{% macro coordinates(f, rows) -%}
{% set t = f.stem %}
{{ t }}_unit * mdivide_right_tri_low({{ rows }}',
add_diag(to_matrix(append_row(0, {{ t }}_below)[{{ t }}_slot], {{ t }}_S, {{ t }}_S),
sqrt({{ t }}_diagonal)))'
{%- endmacro %}
