{% from "macros.stan" import sd_of %}

{#- The number of subject effects on the Gaussian part, and its columns of Z as weighted. -#}
{% macro count(k) %}{{ "Q_amount" if k.logit_effects else "Q" }}{% endmacro %}
{% macro columns(k) %}{{ "Z_seen" if k.masked or k.gaussian_path else "Z" }}{% endmacro %}

{% macro data(k) %}
vector[N] y{{ k.gaussian.suffix }};  // {{ "log amount; 0 where the outcome is zero" if k.masked else "measurements" }}
{% endmacro %}

{% macro transformed_data(k) %}
{% set q = count(k) %}
{% if k.masked %}
vector[N] positive = to_vector(y_positive);  // 1 on the rows that have an amount
{% endif %}
{% if k.gaussian_effects %}
{% if k.masked or k.gaussian_path %}
matrix[N, {{ q }}] Z_seen;  // columns of Z, {{ "rotated like the residuals" if k.gaussian_path else "zero where there is no amount" }}
for (c in 1:{{ q }}) {
Z_seen[:, c] = {{ "block_times(path_rotation, Z[:, c], subject_start)" if k.gaussian_path else "positive .* Z[:, c]" }};
}
{% endif %}
{% if k.gaussian_path %}
matrix[N, cell({{ q }}, {{ q }})] ZZ = outer_rows(Z_seen);  // each row's z z', packed
{% else %}
// Each subject's Z'Z, packed
matrix[J, cell({{ q }}, {{ q }})] ZZ = sum_rows_by(outer_rows({{ columns(k) }}), subject_start);
{% endif %}
{% endif %}
{% endmacro %}

{% macro likelihood(k) %}
{% set y, q = "y" ~ k.gaussian.suffix, count(k) %}
{% set less = ", with the subject effects at zero" if k.gaussian_effects else "" %}
{% if k.gaussian_path %}
// Gaussian likelihood{{ less }}. The paths are integrated out:
// they only add variance to the rotated residuals.
vector[N] residual = block_times(path_rotation, {{ y }} - mu, subject_start);  // rotated
vector[N] precision = inv(square(sigma) + square({{ sd_of(k.paths.scale, 0) }} * path_reach));  // of each
vector[N] weighted = precision .* residual;  // residuals over their variances
target += 0.5 * ({{ "dot_product(positive, log(precision))" if k.masked else "sum(log(precision))" }} - dot_product(weighted, residual));
{% elif k.masked or k.gaussian_effects %}
// Gaussian likelihood{{ less }}
vector[N] residual = {{ "positive .* (%s - mu)" % y if k.masked else y ~ " - mu" }};  // from the linear predictor
target += -{{ "sum(positive)" if k.masked else "N" }} * log(sigma) - 0.5 * dot_self(residual) / square(sigma);
{% else %}
// Likelihood
y ~ normal(mu, sigma);
{% endif %}
{% if k.gaussian_effects %}
// A subject's effects b add score' * b - b' * information * b / 2 to it
matrix[J, {{ q }}] score;  // a row for each subject
for (c in 1:{{ q }}) {
score[:, c] = {{ "sum_by(Z_seen[:, c] .* weighted, subject_start)" if k.gaussian_path else "sum_by(%s[:, c] .* residual, subject_start) / square(sigma)" % columns(k) }};
}
{% if k.gaussian_path %}
matrix[J, cols(ZZ)] information;  // packed
for (c in 1:cols(ZZ)) {
information[:, c] = sum_by(ZZ[:, c] .* precision, subject_start);
}
{% else %}
matrix[J, cols(ZZ)] information = ZZ * inv_square(sigma);  // packed
{% endif %}
{% endif %}
{% endmacro %}
