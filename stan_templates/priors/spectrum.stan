{% from "macros.stan" import edges %}

{% macro data(spectrum) %}
{% set stem = spectrum.stem %}
// A proper conditional autoregression (CAR; Savitsky and Paddock 2013, section 3.1) has precision
// D - rho W. W holds the weights of neighbours, and the diagonal matrix D holds their row sums.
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
// The CAR's correlation parameter rho, for each group
vector[{{ stem }}_G] {{ stem }}_rho
= {{ stem }}_rho_lower + ({{ stem }}_rho_upper - {{ stem }}_rho_lower) * {{ stem }}_rho_raw;
// Whatever rho is, the effects along the eigenvectors are independent, with these relative SDs
vector[{{ stem }}_S] {{ stem }}_stretch
= inv_sqrt(1 - {{ stem }}_rho[{{ stem }}_group] .* {{ stem }}_eigenvalue);
{% endmacro %}

{% macro plain_data(spectrum) %}
{% set stem = spectrum.stem %}
{{ edges(stem) | trim }}
vector<lower=0>[{{ stem }}_E] {{ stem }}_closeness;  // the pair's weight
vector<lower=0>[{{ stem }}_S] {{ stem }}_degree;  // each element's summed weights, or 1 for none
int<lower=1> {{ stem }}_G;  // groups
array[{{ stem }}_S] int<lower=1, upper={{ stem }}_G> {{ stem }}_group_of;  // each element's group
{% endmacro %}

{% macro plain_parameters(spectrum) %}
{% set lower, upper = spectrum.prior.values | map("number") %}
vector<lower={{ lower }}, upper={{ upper }}>[{{ spectrum.stem }}_G] {{ spectrum.stem }}_rho;  // how alike each group's neighbours are
{% endmacro %}

{% macro plain_priors(spectrum) %}
{{ spectrum.stem }}_rho ~ {{ spectrum.prior | distribution }};
{% endmacro %}

{#- Declares a local `car_precision`. -#}
{% macro precision(spectrum) %}
{% set stem = spectrum.stem %}
// A proper conditional autoregression has precision D - rho W, for weights W with row sums D
matrix[{{ stem }}_S, {{ stem }}_S] car_precision = diag_matrix({{ stem }}_degree);
for (e in 1:{{ stem }}_E) {
real link = -{{ stem }}_rho[{{ stem }}_group_of[{{ stem }}_from[e]]] * {{ stem }}_closeness[e];
car_precision[{{ stem }}_from[e], {{ stem }}_to[e]] = link;
car_precision[{{ stem }}_to[e], {{ stem }}_from[e]] = link;
}
{% endmacro %}
