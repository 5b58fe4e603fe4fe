{#- The Gaussian part, whose subject effects and Brownian path can be integrated out.

    This file writes its likelihood with the effects at zero, and the score and information that
    say how the effects change it. normal_effects.stan or clusters.stan takes it from there.
    `model.masked` means a two-part model, whose Gaussian part sees only the rows above zero. -#}
{% from "macros.stan" import sd_of %}

{#- The number of subject effects on the Gaussian part, and the name of their design matrix. -#}
{% macro count(model) %}{{ "Q_amount" if model.explicit_effects else "Q" }}{% endmacro %}
{% macro columns(model) %}{{ "Z_gaussian" if model.masked or model.integrated_path else "Z" }}{% endmacro %}

{% macro transformed_data(model) %}
{% set effects = count(model) %}
{% if model.masked %}
vector[N] positive = to_vector(y_positive);  // 1 on the rows that have an amount
{% endif %}
{% if model.integrated_effects %}
{% if model.masked or model.integrated_path %}
matrix[N, {{ effects }}] Z_gaussian;  // the Gaussian part's columns of Z, {{ "rotated like the residuals" if model.integrated_path else "zero where there is no amount" }}
for (c in 1:{{ effects }}) {
Z_gaussian[:, c] = {{ "block_times(path_rotation, Z[:, c], subject_start)" if model.integrated_path else "positive .* Z[:, c]" }};
}
{% endif %}
{% if model.integrated_path %}
matrix[N, cell({{ effects }}, {{ effects }})] ZZ = outer_rows(Z_gaussian);  // z * z' for each row z, packed
{% else %}
// Each subject's Z' * Z, packed into a row
matrix[J, cell({{ effects }}, {{ effects }})] ZZ = sum_rows_by(outer_rows({{ columns(model) }}), subject_start);
{% endif %}
{% endif %}
{% endmacro %}

{% macro likelihood(model) %}
{% set y, effects = model.integrated.response, count(model) %}
{% set less = ", with the subject effects at zero" if model.integrated_effects else "" %}
{% if model.integrated_path %}
// Gaussian likelihood{{ less }}.
// The Brownian paths are integrated out. Rotated to the eigenvectors of its covariance, a path
// is independent noise, so it only adds to the variance of each rotated residual.
vector[N] residual = block_times(path_rotation, {{ y }} - mu, subject_start);
vector[N] residual_precision = inv(square(sigma) + square({{ sd_of(model.paths.scale, 0) }} * path_reach));
vector[N] weighted_residual = residual_precision .* residual;
target += 0.5 * ({{ "dot_product(positive, log(residual_precision))" if model.masked else "sum(log(residual_precision))" }} - dot_product(weighted_residual, residual));
{% elif model.masked or model.integrated_effects %}
// Gaussian likelihood{{ less }}
vector[N] residual = {{ "positive .* (%s - mu)" % y if model.masked else y ~ " - mu" }};
target += -{{ "sum(positive)" if model.masked else "N" }} * log(sigma) - 0.5 * dot_self(residual) / square(sigma);
{% else %}
// Likelihood
{{ section(model.integrated, "density", "", "mu") | statement }}
{% endif %}
{% if model.integrated_effects %}
// Effects b add score' * b - b' * information * b / 2 to a subject's log likelihood, where
// score = Z' * S^-1 * r and information = Z' * S^-1 * Z, for residuals r with covariance S.
matrix[J, {{ effects }}] score;  // a row for each subject
for (c in 1:{{ effects }}) {
score[:, c] = {{ "sum_by(Z_gaussian[:, c] .* weighted_residual, subject_start)" if model.integrated_path else "sum_by(%s[:, c] .* residual, subject_start) / square(sigma)" % columns(model) }};
}
{% if model.integrated_path %}
matrix[J, cols(ZZ)] information;  // packed, a row for each subject
for (c in 1:cols(ZZ)) {
information[:, c] = sum_by(ZZ[:, c] .* residual_precision, subject_start);
}
{% else %}
matrix[J, cols(ZZ)] information = ZZ * inv_square(sigma);  // packed, a row for each subject
{% endif %}
{% endif %}
{% endmacro %}
