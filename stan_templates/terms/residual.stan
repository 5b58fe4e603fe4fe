{% macro groups(term) %}
int<lower=1> G;  // residual SDs
array[N] int<lower=1, upper=G> sd_group;  // which of them each row has
{% endmacro %}

{% macro late_data(term) %}
{% if term.correlated %}
int<lower=2> V;  // planned visits
int<lower=1> visit_patterns;  // patterns of visits with an outcome
array[visit_patterns] vector<lower=0, upper=1>[V] visit_seen;  // 1 where a pattern has the visit
vector<lower=1>[visit_patterns] pattern_count;  // subjects with each pattern
array[N] int<lower=1, upper=visit_patterns * V> row_cell;  // each row's pattern and visit
array[N * V] int<lower=1, upper=N + 1> fellow_row;  // its subject's row at each visit, or N + 1
{% endif %}
{% endmacro %}

{% macro parameters(term) %}
{% if term.kind == "ar1" %}
real<lower=-1, upper=1> residual_rho;  // correlation of neighbouring visits, with a uniform prior
{% elif term.correlated %}
cholesky_factor_corr[V] residual_corr;  // Cholesky factor of the visits' correlations
{% endif %}
{% endmacro %}

{% macro priors(term) %}
{{ "residual_corr ~ lkj_corr_cholesky(1);" if term.kind == "unstructured" }}
{% endmacro %}

{% macro correlation(term) %}
{% if term.kind == "ar1" %}
matrix[V, V] R = identity_matrix(V);  // correlations between visits
for (u in 2:V) {
for (v in 1:(u - 1)) {
R[u, v] = residual_rho * R[u - 1, v];
R[v, u] = R[u, v];
}
}
{% elif term.correlated %}
matrix[V, V] R = multiply_lower_tri_self_transpose(residual_corr);  // correlations between visits
{% endif %}
{% endmacro %}

{#- Whitens a vector over the rows: the map that turns residuals into independent standard normals. -#}
{% macro white(term, x) %}
{% if term.correlated %}
rows_dot_product(whitening, to_matrix(append_row({{ x }} ./ row_sd, 0)[fellow_row], N, V))
{% else %}
{{ x }} ./ row_sd
{% endif %}
{% endmacro %}

{#- Takes the place of likelihood/integrated.stan where residuals are correlated or differ in SD. -#}
{% macro whitened(term, effects) %}
vector[N] row_sd = sigma[sd_group];  // each row's residual SD
{% if term.correlated %}
{{ correlation(term) | trim }}
// Subjects with the same pattern of visits share a correlation matrix, so each is factored once.
// A missed visit gets a row and a column of the identity, which leaves the others as they are.
matrix[visit_patterns * V, V] inverse_cholesky;
for (p in 1:visit_patterns) {
matrix[V, V] L = cholesky_decompose(quad_form_diag(R, visit_seen[p]) + diag_matrix(1 - visit_seen[p]));
inverse_cholesky[((p - 1) * V + 1):(p * V)] = mdivide_left_tri_low(L, identity_matrix(V));
target += -pattern_count[p] * sum(log(diagonal(L)));
}
matrix[N, V] whitening = inverse_cholesky[row_cell];  // each row's weights on its subject's visits
{% endif %}
// Gaussian likelihood{{ ", with the subject effects at zero" if effects }}
vector[N] residual = {{ white(term, "(y - mu)") | trim }};  // whitened: independent, with SD 1
target += -sum(log(row_sd)) - 0.5 * dot_self(residual);
{% if effects %}
// Effects b add score' * b - b' * information * b / 2 to a subject's log likelihood, where
// score = Z' * S^-1 * r and information = Z' * S^-1 * Z, for residuals r with covariance S.
matrix[N, Q] Z_white;  // Z, whitened in the same way
matrix[J, Q] score;  // a row for each subject
for (c in 1:Q) {
Z_white[:, c] = {{ white(term, "Z[:, c]") | trim }};
score[:, c] = sum_by(Z_white[:, c] .* residual, subject_start);
}
matrix[J, cols(ZZ)] information = sum_rows_by(outer_rows(Z_white), subject_start);  // packed, a row for each subject
{% endif %}
{% endmacro %}

{% macro plain_data(term) %}
{% if term.correlated %}
int<lower=2> V;  // planned visits: {{ term.visits | join(", ") | comment }}
array[N] int<lower=1, upper=V> visit;  // each row's visit
{% endif %}
{% endmacro %}

{% macro plain_parameters(term) %}
{{ parameters(term) }}
{% endmacro %}

{% macro plain_transformed(term) %}
{{ correlation(term) }}
{% endmacro %}

{% macro plain_priors(term) %}
{{ priors(term) }}
{% endmacro %}
