{% macro data(term) %}
{% set model = design.likelihood %}
// A Brownian path for each subject, zero at the first visit
int<lower=1> most_visits;  // of any subject
{% if model.integrated_path %}
matrix[N, most_visits] path_rotation;  // blocks that make a subject's Gaussian rows independent
vector<lower=0>[N] path_reach;  // the SD of a unit path in each rotated row
{% endif %}
{% if model.explicit_path %}
matrix[N, most_visits] path_basis;  // blocks that turn standard normals into a unit path
{% endif %}
{% endmacro %}
