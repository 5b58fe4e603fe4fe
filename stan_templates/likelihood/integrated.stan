{% from "macros.stan" import sd_of %}

{#- The number of subject effects on the Gaussian part, and its columns of Z as weighted. -#}
{% macro count(model) %}{{ "Q_amount" if model.explicit_effects else "Q" }}{% endmacro %}
{% macro columns(model) %}{{ "Z_seen" if model.masked or model.integrated_path else "Z" }}{% endmacro %}

{% macro transformed_data(model) %}
{% set effects = count(model) %}
{% if model.masked %}
vector[N] positive = to_vector(y_positive);  // 1 on the rows that have an amount
{% endif %}
{% if model.integrated_effects %}
{% if model.masked or model.integrated_path %}
matrix[N, {{ effects }}] Z_seen;  // columns of Z, {{ "rotated like the residuals" if model.integrated_path else "zero where there is no amount" }}
for (c in 1:{{ effects }}) {
Z_seen[:, c] = {{ "block_times(path_rotation, Z[:, c], subject_start)" if model.integrated_path else "positive .* Z[:, c]" }};
}
{% endif %}
{% if model.integrated_path %}
matrix[N, cell({{ effects }}, {{ effects }})] ZZ = outer_rows(Z_seen);  // each row's z z', packed
{% else %}
// Each subject's Z'Z, packed
matrix[J, cell({{ effects }}, {{ effects }})] ZZ = sum_rows_by(outer_rows({{ columns(model) }}), subject_start);
{% endif %}
{% endif %}
{% endmacro %}

{% macro likelihood(model) %}
{% set y, effects = model.integrated.response, count(model) %}
{% set less = ", with the subject effects at zero" if model.integrated_effects else "" %}
{% if model.integrated_path %}
// Gaussian likelihood{{ less }}. The paths are integrated out:
// they only add variance to the rotated residuals.
vector[N] residual = block_times(path_rotation, {{ y }} - mu, subject_start);  // rotated
vector[N] precision = inv(square(sigma) + square({{ sd_of(model.paths.scale, 0) }} * path_reach));  // of each
vector[N] weighted = precision .* residual;  // residuals over their variances
target += 0.5 * ({{ "dot_product(positive, log(precision))" if model.masked else "sum(log(precision))" }} - dot_product(weighted, residual));
{% elif model.masked or model.integrated_effects %}
// Gaussian likelihood{{ less }}
vector[N] residual = {{ "positive .* (%s - mu)" % y if model.masked else y ~ " - mu" }};  // from the linear predictor
target += -{{ "sum(positive)" if model.masked else "N" }} * log(sigma) - 0.5 * dot_self(residual) / square(sigma);
{% else %}
// Likelihood
{{ section(model.integrated, "density", "", "mu") | statement }}
{% endif %}
{% if model.integrated_effects %}
// A subject's effects b add score' * b - b' * information * b / 2 to it
matrix[J, {{ effects }}] score;  // a row for each subject
for (c in 1:{{ effects }}) {
score[:, c] = {{ "sum_by(Z_seen[:, c] .* weighted, subject_start)" if model.integrated_path else "sum_by(%s[:, c] .* residual, subject_start) / square(sigma)" % columns(model) }};
}
{% if model.integrated_path %}
matrix[J, cols(ZZ)] information;  // packed
for (c in 1:cols(ZZ)) {
information[:, c] = sum_by(ZZ[:, c] .* precision, subject_start);
}
{% else %}
matrix[J, cols(ZZ)] information = ZZ * inv_square(sigma);  // packed
{% endif %}
{% endif %}
{% endmacro %}
