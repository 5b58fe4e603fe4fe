{% macro data(spectrum) %}
{% set stem = spectrum.stem %}
int<lower=1> {{ stem }}_G;  // groups, each with its own rho
array[{{ stem }}_S] int<lower=1, upper={{ stem }}_G> {{ stem }}_group;  // each eigenvector's group
vector[{{ stem }}_S] {{ stem }}_eigenvalue;  // of D^-1/2 W D^-1/2
real<lower=-1> {{ stem }}_rho_lower;  // uniform prior
real<upper=1> {{ stem }}_rho_upper;  // uniform prior
{% endmacro %}

{% macro parameters(spectrum) %}
vector<lower=0, upper=1>[{{ spectrum.stem }}_G] {{ spectrum.stem }}_rho_raw;  // rho, as a share of its range
{% endmacro %}

{% macro transformed_parameters(spectrum) %}
{% set stem = spectrum.stem %}
// Proper CAR: the precision D - rho W is diagonal in the eigenvectors
vector[{{ stem }}_G] {{ stem }}_rho
= {{ stem }}_rho_lower + ({{ stem }}_rho_upper - {{ stem }}_rho_lower) * {{ stem }}_rho_raw;
// The SD along each eigenvector
vector[{{ stem }}_S] {{ stem }}_stretch
= inv_sqrt(1 - {{ stem }}_rho[{{ stem }}_group] .* {{ stem }}_eigenvalue);
{% endmacro %}
