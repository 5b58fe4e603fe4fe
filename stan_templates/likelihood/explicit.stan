{#- A part that is not Gaussian, so that its subject effects and path stay as parameters.
    `model.coupled` means that its path is correlated with that of the Gaussian part. -#}
{% from "macros.stan" import sd_of %}

{% macro path(model) %}
{% if model.coupled %}
// The two parts' Brownian paths are correlated (Ghosh and Albert 2007, equation 6), so the path
// of the log odds is written as its normal distribution given the amounts. Each of its
// standardised coordinates is correlated with one rotated residual, by this cross-covariance.
vector[N] cross_covariance = path_corr[2, 1] * path_sd[1] * path_reach;
{% if model.integrated_effects and not model.clusters %}
// Take the subject's effects on the amount out of the residuals first
weighted_residual -= residual_precision .* rows_dot_product(Z_gaussian, effect[subject{{ ", 1:Q_amount" if model.explicit_effects }}]);
{% endif %}
// Each coordinate is its conditional mean, plus its conditional SD times a standard normal
vector[N] path_coordinate = cross_covariance .* weighted_residual + sqrt(1 - square(cross_covariance) .* residual_precision) .* path_z;
log_odds += path_sd[2] * block_times(path_basis, path_coordinate, subject_start);
{% else %}
// Each subject's Brownian path, built from standard normals
{{ model.explicit.predictor }} += {{ sd_of(model.paths.scale, model.paths.column(model.explicit)) }} * block_times(path_basis, path_z, subject_start);
{% endif %}
{% endmacro %}

{% macro likelihood(model) %}
// Likelihood{{ " of being above zero" if model.masked }}
{{ section(model.explicit, "density", "", model.explicit.predictor) | statement }}
{% endmacro %}
