{% macro groups(term) %}
int<lower=1> G;  // residual SDs
array[N] int<lower=1, upper=G> sd_group;  // which of them each row has
{% endmacro %}

{% macro late_data(term) %}
vector<lower=0>[G] sd_count;  // rows that have each residual SD
{% if term.correlated %}
// Outcomes go on a grid of subjects by planned visits. A gap is a missed visit before a
// subject's last. An index past the end picks a filler: 0, or 1 on the diagonal of a matrix.
int<lower=2> V;  // planned visits
array[J * V] int<lower=1, upper=N + 1> grid_row;  // each cell's row of the data
matrix<lower=0, upper=1>[J, V] reached;  // 1 up to each subject's last visit
int<lower=1> visit_patterns;  // patterns of visits with an outcome
vector<lower=1>[visit_patterns] pattern_count;  // subjects with each pattern
int<lower=1> gaps;  // the most that a subject has, or 1
int<lower=1> J_gaps;  // subjects with gaps, or 1
array[J_gaps] int<lower=1, upper=J> gap_subject;  // who they are
array[J_gaps] int<lower=1, upper=visit_patterns> gap_pattern;  // their patterns
array[J_gaps * gaps] int<lower=1> gap_cell;  // their gaps, as cells of their rows of the grid
{% if design.effects %}
array[J] int<lower=1, upper=J_gaps + 1> gap_place;  // each subject's place among them
{% endif %}
array[visit_patterns * cell(gaps, gaps)] int<lower=1> gap_entry;  // each pattern's pairs of gaps, as entries of `leading`
int<lower=2> residual_size;  // parameters of the residuals' covariance
vector[residual_size] residual_guess;  // tuning: an estimate of them, without constraints
matrix[residual_size, residual_size] residual_spread;  // tuning: a square root of its covariance
{% endif %}
{% endmacro %}

{% macro transformed_data(term) %}
{% if term.correlated %}
row_vector[V] reached_count = rep_row_vector(1, J) * reached;  // subjects who reach each visit
{% endif %}
{% endmacro %}

{% macro parameters(term) %}
{% if term.correlated %}
vector[residual_size] residual_raw;  // the residuals' SDs and correlations, on the sampler's scale
{% endif %}
{% endmacro %}

{% macro transformed_parameters(term) %}
{% if term.correlated %}
vector[G] sigma;  // residual SDs
{% if term.kind == "ar1" %}
real residual_rho;  // correlation of neighbouring visits, with a uniform prior
{% else %}
matrix[V, V] residual_corr = identity_matrix(V);  // Cholesky factor of the visits' correlations
{% endif %}
real residual_log_volume;  // log Jacobian of the map to those from residual_raw
{
// These are Stan's own transforms for constrained parameters. They are applied after a linear
// map that makes the posterior of residual_raw close to standard normal.
vector[residual_size] free = residual_guess + residual_spread * residual_raw;
sigma = exp(free[1:G]);
{% if term.kind == "ar1" %}
residual_rho = tanh(free[G + 1]);
residual_log_volume = sum(free[1:G]) + log1m(square(residual_rho));
{% else %}
residual_log_volume = sum(free[1:G]);
for (v in 1:(V - 1)) {
// Visit v + 1's partial correlation with each earlier visit, given those before that one
vector[v] partial = tanh(free[(G + cell(v, 1)):(G + cell(v, v))]);
vector[v] log_unexplained = cumulative_sum(log1m(square(partial)));
residual_corr[v + 1, 1:(v + 1)] = (append_row(partial, 1) .* exp(0.5 * append_row(0, log_unexplained)))';
residual_log_volume += 0.5 * (sum(log_unexplained) + log_unexplained[v]);
}
{% endif %}
}
{% endif %}
{% endmacro %}

{% macro priors(term) %}
{{ plain_priors(term) | trim }}
{{ "target += residual_log_volume;" if term.correlated }}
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

{#- Declares NAME_white and NAME_gaps for a vector x over the rows. With S the covariance of a
    subject's rows, x' * S^-1 * x is the sum of squares of the first less that of the second. -#}
{% macro white(name, x) %}
matrix[J, V] {{ name }}_white = reached .* (to_matrix(append_row({{ x }} .* row_weight, 0)[grid_row], J, V) * inverse_root');
matrix[J_gaps, V] {{ name }}_weighted = {{ name }}_white[gap_subject] * inverse_root;
matrix[J_gaps, gaps] {{ name }}_score = to_matrix(append_row(to_vector({{ name }}_weighted), 0)[gap_cell], J_gaps, gaps);
matrix[J_gaps, gaps] {{ name }}_gaps = forward_rows(gap_root, {{ name }}_score);
{% endmacro %}

{% macro correlated(term, effects) %}
{% if term.kind == "unstructured" %}
matrix[V, V] root = residual_corr;
{% else %}
{{ correlation(term) | trim }}
matrix[V, V] root = cholesky_decompose(R);
{% endif %}
// The correlations of the first v visits have the leading block of this factor as theirs, so one
// factor serves all the subjects, whenever they left.
matrix[V, V] inverse_root = mdivide_left_tri_low(root, identity_matrix(V));
matrix[V * V, V] leading;  // column v has the precision matrix of the first v visits
matrix[V, V] so_far = rep_matrix(0, V, V);
for (v in 1:V) {
so_far += inverse_root[v]' * inverse_root[v];
leading[:, v] = to_vector(so_far);
}
// A gap's residual is set to 0, and its true value is integrated out. With H the gaps' block of
// the precision, that multiplies the density by exp(score' * H^-1 * score / 2) / sqrt(|H|).
matrix[visit_patterns, cell(gaps, gaps)] gap_precision = to_matrix(append_row(to_vector(leading), [0, 1]')[gap_entry], visit_patterns, cell(gaps, gaps));
matrix[visit_patterns, cols(gap_precision)] pattern_root = cholesky_rows(gap_precision, gaps);
matrix[J_gaps, cols(gap_precision)] gap_root = pattern_root[gap_pattern];
for (g in 1:gaps) {
target += -dot_product(pattern_count, log(pattern_root[:, cell(g, g)]));
}
// Gaussian likelihood{{ ", with the subject effects at zero" if effects }}
{{ white("residual", "(y - mu)") | trim }}
target += -dot_product(sd_count, log(sigma)) - reached_count * log(diagonal(root))
- 0.5 * (dot_self(to_vector(residual_white)) - dot_self(to_vector(residual_gaps)));
{% if effects %}
{{ explain_score() | trim }}
matrix[J, Q] score;  // a row for each subject
matrix[J, cols(ZZ)] information;  // packed, a row for each subject
array[Q] matrix[J, V] Z_white;
array[Q] matrix[J_gaps, gaps] Z_gaps;
for (r in 1:Q) {
{{ white("column", "Z[:, r]") | trim }}
Z_white[r] = column_white;
Z_gaps[r] = column_gaps;
score[:, r] = rows_dot_product(column_white, residual_white) - append_row(rows_dot_product(column_gaps, residual_gaps), 0)[gap_place];
for (c in 1:r) {
information[:, cell(r, c)] = rows_dot_product(column_white, Z_white[c]) - append_row(rows_dot_product(column_gaps, Z_gaps[c]), 0)[gap_place];
}
}
{% endif %}
{% endmacro %}

{% macro independent(effects) %}
// Gaussian likelihood{{ ", with the subject effects at zero" if effects }}
vector[N] residual = (y - mu) .* row_weight;  // whitened, to an SD of 1
target += -dot_product(sd_count, log(sigma)) - 0.5 * dot_self(residual);
{% if effects %}
{{ explain_score() | trim }}
matrix[N, Q] Z_white;  // Z, whitened in the same way
matrix[J, Q] score;  // a row for each subject
for (c in 1:Q) {
Z_white[:, c] = Z[:, c] .* row_weight;
score[:, c] = sum_by(Z_white[:, c] .* residual, subject_start);
}
matrix[J, cols(ZZ)] information = sum_rows_by(outer_rows(Z_white), subject_start);  // packed, a row for each subject
{% endif %}
{% endmacro %}

{% macro explain_score() %}
// Effects b add score' * b - b' * information * b / 2 to a subject's log likelihood, where
// score = Z' * S^-1 * r and information = Z' * S^-1 * Z, for residuals r with covariance S.
{% endmacro %}

{#- Takes the place of likelihood/integrated.stan where residuals are correlated or differ in SD. -#}
{% macro whitened(term, effects) %}
vector[N] row_weight = inv(sigma)[sd_group];  // one over each row's residual SD
{{ correlated(term, effects) if term.correlated else independent(effects) }}
{% endmacro %}

{% macro plain_data(term) %}
{% if term.correlated %}
int<lower=2> V;  // planned visits: {{ term.visits | join(", ") | comment }}
array[N] int<lower=1, upper=V> visit;  // each row's visit
{% endif %}
{% endmacro %}

{% macro plain_parameters(term) %}
{% if term.kind == "ar1" %}
real<lower=-1, upper=1> residual_rho;  // correlation of neighbouring visits, with a uniform prior
{% elif term.correlated %}
cholesky_factor_corr[V] residual_corr;  // Cholesky factor of the visits' correlations
{% endif %}
{% endmacro %}

{% macro plain_transformed(term) %}
{{ correlation(term) }}
{% endmacro %}

{% macro plain_priors(term) %}
{{ "residual_corr ~ lkj_corr_cholesky(1);" if term.kind == "unstructured" }}
{% endmacro %}
