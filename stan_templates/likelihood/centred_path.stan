{#- Coordinates for the Brownian paths of a part that is not Gaussian (Papaspiliopoulos, Roberts
    and Sköld 2007). The larger the paths' SD, the further the outcomes pull their standard normals
    from zero, so the SD could only change as fast as all of those normals follow it. Only the
    coordinates come from the approximation: the density stays the exact one, in path_z. -#}
{% from "macros.stan" import sd_of %}

{% macro data() %}
// Tuning: a normal approximation to the likelihood of path_z, at a path SD of one
matrix[N, most_visits] path_axes;  // a block for each subject: the eigenvectors of its precision
vector<lower=0>[N] path_information;  // the precision along each
vector[N] path_score;  // that precision times the mean
{% endmacro %}

{% macro transformed_parameters(model) %}
vector[N] path_z;  // standardised path{{ ", given the amounts" if model.coupled }}
real path_log_volume;  // log Jacobian of the map to it from path_raw
{
// Along each axis, path_z is its rough posterior mean, plus its rough SD times path_raw
real path_size = {{ sd_of(model.paths.scale, model.paths.column(model.explicit)) }};
vector[N] shrink = inv_sqrt(1 + square(path_size) * path_information);
path_z = block_times(path_axes, shrink .* (path_size * path_score .* shrink + path_raw), subject_start);
path_log_volume = sum(log(shrink));
}
{% endmacro %}
