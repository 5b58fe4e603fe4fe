{% macro data(s) %}
{% set t = s.stem %}
int<lower=1> {{ t }}_G;  // groups, each with its own rho
array[{{ t }}_S] int<lower=1, upper={{ t }}_G> {{ t }}_group;  // each eigenvector's group
vector[{{ t }}_S] {{ t }}_eigenvalue;  // of D^-1/2 W D^-1/2
real<lower=-1> {{ t }}_rho_lower;  // uniform prior
real<upper=1> {{ t }}_rho_upper;  // uniform prior
{% endmacro %}

{% macro parameters(s) %}
vector<lower=0, upper=1>[{{ s.stem }}_G] {{ s.stem }}_rho_raw;  // rho, as a share of its range
{% endmacro %}

{% macro transformed_parameters(s) %}
{% set t = s.stem %}
// Proper CAR: the precision D - rho W is diagonal in the eigenvectors
vector[{{ t }}_G] {{ t }}_rho
= {{ t }}_rho_lower + ({{ t }}_rho_upper - {{ t }}_rho_lower) * {{ t }}_rho_raw;
// The SD along each eigenvector
vector[{{ t }}_S] {{ t }}_stretch
= inv_sqrt(1 - {{ t }}_rho[{{ t }}_group] .* {{ t }}_eigenvalue);
{% endmacro %}
