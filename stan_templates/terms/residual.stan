{% macro groups(term) %}
int<lower=1> G;  // residual SDs
array[N] int<lower=1, upper=G> sd_group;  // which of them each row has
{% if term.weighted %}
vector<lower=0>[N] root_weight;  // square root of each row's weight, which divides its SD
{% endif %}
{% endmacro %}

{#- The grid's columns. With correlations by arm, each arm has its own V of them. -#}
{% macro width(term) %}{{ "arms * V" if term.correlation_by_arm else "V" }}{% endmacro %}

{#- With correlations by arm, a variable is an array over the arms, which `a` runs through. -#}
{% macro each(term) %}{{ "array[arms] " if term.correlation_by_arm }}{% endmacro %}
{% macro own(term) %}{{ "[a]" if term.correlation_by_arm }}{% endmacro %}
{% macro in_each_arm(term) %}
{{ "for (a in 1:arms) {" if term.correlation_by_arm }}
{{ caller() | trim }}
{{ "}" if term.correlation_by_arm }}
{% endmacro %}

{% macro late_data(term) %}
vector<lower=0>[G] sd_count;  // rows that have each residual SD
{% if term.kind == "exponential" %}
array[N] int<lower=1, upper=N> previous_row;  // the row before each row
vector<lower=0, upper=1>[N] follows;  // 1 if that row is the same subject's
vector<lower=0>[N] time_gap;  // the time since then, in units of the median gap
{% elif term.correlated %}
// Outcomes go on a grid of subjects by planned visits. A gap is a missed visit before a
// subject's last. An index past the end picks a filler: 0, or 1 on the diagonal of a matrix.
{% if term.correlation_by_arm %}
// Each arm has its own V columns of the grid, which are empty for the other arms' subjects.
{% endif %}
int<lower=2> V;  // planned visits
array[J * {{ width(term) }}] int<lower=1, upper=N + 1> grid_row;  // each cell's row of the data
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
{% endif %}
{% if term.correlated %}
int<lower=2> residual_size;  // parameters of the residuals' covariance
vector[residual_size] residual_guess;  // tuning: an estimate of them, without constraints
matrix[residual_size, residual_size] residual_spread;  // tuning: a square root of its covariance
{% endif %}
{% endmacro %}

{% macro transformed_data(term) %}
{% if term.form.on_visits and term.correlation_by_arm %}
matrix[arms, V] reached_count = in_arm' * reached;  // subjects who reach each visit
{% elif term.form.on_visits %}
row_vector[V] reached_count = rep_row_vector(1, J) * reached;  // subjects who reach each visit
{% endif %}
{% endmacro %}

{% macro parameters(term) %}
{% if term.correlated %}
vector[residual_size] residual_raw;  // the residuals' SDs and correlations, on the sampler's scale
{% endif %}
{% endmacro %}

{% macro meaning(term) %}
{{ {
"ar1": "correlation of neighbouring visits, with a uniform prior",
"exponential": "correlation at the median gap between outcomes, with a uniform prior",
"toeplitz": "partial autocorrelation at each lag in visits, with uniform priors",
"unstructured": "Cholesky factor of the visits' correlations",
}[term.kind] }}
{%- endmacro %}

{% macro transformed_parameters(term) %}
{% if term.correlated %}
{% set name, by_arm = term.form.variable ~ own(term), term.correlation_by_arm %}
{% set type = {"toeplitz": "vector[V - 1]", "unstructured": "matrix[V, V]"}.get(term.kind, "real") %}
vector[G] sigma;  // residual SDs
{{ each(term) }}{{ type }} {{ term.form.variable }};  // {{ meaning(term) }}
real residual_log_volume;  // log Jacobian of the map to those from residual_raw
{
// These are Stan's own transforms for constrained parameters. They are applied after a linear
// map that makes the posterior of residual_raw close to standard normal.
vector[residual_size] free = residual_guess + residual_spread * residual_raw;
sigma = exp(free[1:G]);
residual_log_volume = sum(free[1:G]);
{% call in_each_arm(term) %}
{% set before = "before" if by_arm else "G" %}
{{ "int before = G + (a - 1) * ((residual_size - G) %/% arms);  // entries of `free` before this arm's" if by_arm }}
{% if term.kind == "ar1" %}
{{ name }} = tanh(free[{{ before }} + 1]);
residual_log_volume += log1m(square({{ name }}));
{% elif term.kind == "exponential" %}
{{ name }} = inv_logit(2 * free[{{ before }} + 1]);
residual_log_volume += log({{ name }}) + log1m({{ name }});
{% elif term.kind == "toeplitz" %}
{{ name }} = tanh(free[({{ before }} + 1):({{ before }} + V - 1)]);
residual_log_volume += sum(log1m(square({{ name }})));
{% else %}
matrix[V, V] factor = identity_matrix(V);
for (v in 1:(V - 1)) {
// Visit v + 1's partial correlation with each earlier visit, given those before that one
vector[v] partial = tanh(free[({{ before }} + cell(v, 1)):({{ before }} + cell(v, v))]);
vector[v] log_unexplained = cumulative_sum(log1m(square(partial)));
factor[v + 1, 1:(v + 1)] = (append_row(partial, 1) .* exp(0.5 * append_row(0, log_unexplained)))';
residual_log_volume += 0.5 * (sum(log_unexplained) + log_unexplained[v]);
}
{{ name }} = factor;
{% endif %}
{% endcall %}
}
{% endif %}
{% endmacro %}

{% macro priors(term) %}
{{ plain_priors(term) | trim }}
{{ "target += residual_log_volume;" if term.correlated }}
{% endmacro %}

{#- Declares R, the matrix of correlations between the visits. -#}
{% macro correlation(term, R) %}
{% set name = term.form.variable ~ own(term) %}
{% if term.kind == "unstructured" %}
matrix[V, V] {{ R }} = multiply_lower_tri_self_transpose({{ name }});  // correlations between visits
{% else %}
matrix[V, V] {{ R }} = identity_matrix(V);  // correlations between visits
{% endif %}
{% if term.kind == "ar1" %}
for (u in 2:V) {
for (v in 1:(u - 1)) {
{{ R }}[u, v] = {{ name }} * {{ R }}[u - 1, v];
{{ R }}[v, u] = {{ R }}[u, v];
}
}
{% elif term.kind == "toeplitz" %}
{
// The Durbin-Levinson recursion gives the correlation at each lag k from the partial ones.
vector[V - 1] partial = {{ name }};
vector[V - 1] slope = rep_vector(0, V - 1);  // of a residual on those 1, 2, ... visits before it
real unexplained = 1;
for (k in 1:(V - 1)) {
vector[V - 1] old_slope = slope;
real at_lag = partial[k] * unexplained;
for (i in 1:(k - 1)) {
at_lag += old_slope[i] * {{ R }}[1, k - i + 1];
slope[i] = old_slope[i] - partial[k] * old_slope[k - i];
}
slope[k] = partial[k];
unexplained *= 1 - square(partial[k]);
for (v in 1:(V - k)) {
{{ R }}[v, v + k] = at_lag;
{{ R }}[v + k, v] = at_lag;
}
}
}
{% endif %}
{% endmacro %}

{#- Declares NAME_white and NAME_gaps for a vector x over the rows. With S the covariance of a
    subject's rows, x' * S^-1 * x is the sum of squares of the first less that of the second. -#}
{% macro white(term, name, x) %}
matrix[J, V] {{ name }}_white = reached .* (to_matrix(append_row({{ x }} .* row_weight, 0)[grid_row], J, {{ width(term) }}) * inverse_root');
matrix[J_gaps, {{ width(term) }}] {{ name }}_weighted = {{ name }}_white[gap_subject] * inverse_root;
matrix[J_gaps, gaps] {{ name }}_score = to_matrix(append_row(to_vector({{ name }}_weighted), 0)[gap_cell], J_gaps, gaps);
matrix[J_gaps, gaps] {{ name }}_gaps = forward_rows(gap_root, {{ name }}_score);
{% endmacro %}

{% macro on_visits(term, effects) %}
{% set by_arm = term.correlation_by_arm %}
{% set inverse = "own_inverse" if by_arm else "inverse_root" %}
{% if by_arm %}
matrix[V, arms * V] inverse_root;  // the inverse of each arm's Cholesky factor, side by side
{% endif %}
matrix[V * V, {{ width(term) }}] leading;  // column v{{ " of an arm" if by_arm }} has the precision matrix of the first v visits
{% call in_each_arm(term) %}
{% if term.kind == "unstructured" %}
matrix[V, V] root = residual_corr{{ own(term) }};
{% else %}
{{ correlation(term, "R") | trim }}
matrix[V, V] root = cholesky_decompose(R);
{% endif %}
// The correlations of the first v visits have the leading block of this factor as theirs, so one
// factor serves all the subjects, whenever they left.
matrix[V, V] {{ inverse }} = mdivide_left_tri_low(root, identity_matrix(V));
matrix[V, V] so_far = rep_matrix(0, V, V);
for (v in 1:V) {
so_far += {{ inverse }}[v]' * {{ inverse }}[v];
leading[:, {{ "(a - 1) * V + " if by_arm }}v] = to_vector(so_far);
{% if by_arm %}
inverse_root[:, (a - 1) * V + v] = own_inverse[:, v];
{% endif %}
}
target += -reached_count{{ own(term) }} * log(diagonal(root));
{% endcall %}
// A gap's residual is set to 0, and its true value is integrated out. With H the gaps' block of
// the precision, that multiplies the density by exp(score' * H^-1 * score / 2) / sqrt(|H|).
matrix[visit_patterns, cell(gaps, gaps)] gap_precision = to_matrix(append_row(to_vector(leading), [0, 1]')[gap_entry], visit_patterns, cell(gaps, gaps));
matrix[visit_patterns, cols(gap_precision)] pattern_root = cholesky_rows(gap_precision, gaps);
matrix[J_gaps, cols(gap_precision)] gap_root = pattern_root[gap_pattern];
for (g in 1:gaps) {
target += -dot_product(pattern_count, log(pattern_root[:, cell(g, g)]));
}
// Gaussian likelihood{{ ", with the subject effects at zero" if effects }}
{{ white(term, "residual", "(%s - mu)" % term.part.response) | trim }}
target += -dot_product(sd_count, log(sigma))
- 0.5 * (dot_self(to_vector(residual_white)) - dot_self(to_vector(residual_gaps)));
{% if effects %}
{{ explain_score() | trim }}
matrix[J, Q] score;  // a row for each subject
matrix[J, cols(ZZ)] information;  // packed, a row for each subject
array[Q] matrix[J, V] Z_white;
array[Q] matrix[J_gaps, gaps] Z_gaps;
for (r in 1:Q) {
{{ white(term, "column", "Z[:, r]") | trim }}
Z_white[r] = column_white;
Z_gaps[r] = column_gaps;
score[:, r] = rows_dot_product(column_white, residual_white) - append_row(rows_dot_product(column_gaps, residual_gaps), 0)[gap_place];
for (c in 1:r) {
information[:, cell(r, c)] = rows_dot_product(column_white, Z_white[c]) - append_row(rows_dot_product(column_gaps, Z_gaps[c]), 0)[gap_place];
}
}
{% endif %}
{% endmacro %}

{#- Where each residual depends at most on the one before it. -#}
{% macro in_series(term, effects) %}
{% if term.correlated %}
// Under exponential correlation, a residual depends on the earlier ones only through the latest.
vector[N] row_slope = follows .* exp({{ "log(to_vector(residual_rho))[row_arm] .*" if term.correlation_by_arm else "log(residual_rho) *" }} time_gap);
vector[N] fresh_sd = sqrt(1 - square(row_slope));  // given that one, as a share of the row's SD
target += -sum(log(fresh_sd));
{% endif %}
// Gaussian likelihood{{ ", with the subject effects at zero" if effects }}
vector[N] residual = ({{ term.part.response }} - mu) .* row_weight;  // whitened, to an SD of 1
{{ "residual = (residual - row_slope .* residual[previous_row]) ./ fresh_sd;" if term.correlated }}
target += -dot_product(sd_count, log(sigma)) - 0.5 * dot_self(residual);
{% if effects %}
{{ explain_score() | trim }}
matrix[N, Q] Z_white;  // Z, whitened in the same way
matrix[J, Q] score;  // a row for each subject
for (c in 1:Q) {
{% if term.correlated %}
vector[N] scaled = Z[:, c] .* row_weight;
Z_white[:, c] = (scaled - row_slope .* scaled[previous_row]) ./ fresh_sd;
{% else %}
Z_white[:, c] = Z[:, c] .* row_weight;
{% endif %}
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
vector[N] row_weight = inv(sigma)[sd_group]{{ " .* root_weight" if term.weighted }};  // one over each row's residual SD
{{ on_visits(term, effects) if term.form.on_visits else in_series(term, effects) }}
{% endmacro %}

{% macro plain_data(term) %}
{% if term.form.on_visits %}
int<lower=2> V;  // planned visits: {{ term.visits | join(", ") | comment }}
array[N] int<lower=1, upper=V> visit;  // each row's visit
{% elif term.correlated %}
vector[N] residual_time;  // each row's time, in units of the median gap between outcomes
{% endif %}
{% endmacro %}

{% macro plain_parameters(term) %}
{% if term.correlated %}
{{ each(term) }}{{ {
"ar1": "real<lower=-1, upper=1>",
"exponential": "real<lower=0, upper=1>",
"toeplitz": "vector<lower=-1, upper=1>[V - 1]",
"unstructured": "cholesky_factor_corr[V]",
}[term.kind] }} {{ term.form.variable }};  // {{ meaning(term) }}
{% endif %}
{% endmacro %}

{% macro plain_transformed(term) %}
{% if term.form.on_visits and term.correlation_by_arm %}
array[arms] matrix[V, V] R;  // correlations between visits
for (a in 1:arms) {
{{ correlation(term, "own_R") | trim }}
R[a] = own_R;
}
{% elif term.form.on_visits %}
{{ correlation(term, "R") }}
{% endif %}
{% endmacro %}

{% macro plain_priors(term) %}
{% if term.kind == "unstructured" %}
{% call in_each_arm(term) %}
residual_corr{{ own(term) }} ~ lkj_corr_cholesky(1);
{% endcall %}
{% endif %}
{% endmacro %}
