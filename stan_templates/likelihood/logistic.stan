{% from "macros.stan" import sd_of %}
{% from "likelihood/gaussian.stan" import count %}

{% macro data(model) %}
{% if model.family == "fractional" %}
vector<lower=0, upper=1>[N] y;  // proportions
vector<lower=0>[N] row_weight;  // all 1; a Bayesian bootstrap replicate is the mode under its weights
{% elif model.family == "binomial" %}
array[N] int<lower=1> trials;  // attempts
array[N] int<lower=0> y;  // successes
{% else %}
array[N] int<lower=0, upper=1> y{{ model.logit.suffix }};  // {{ "1 where the outcome is above zero" if model.masked else "successes" }}
{% endif %}
{% endmacro %}

{% macro transformed_data(model) %}
{% if model.clusters and model.effects_reach_logit and model.family not in ("fractional", "binomial") %}
vector[N] direction = 2 * to_vector(y{{ model.logit.suffix }}) - 1;  // 1 for a success, -1 for a failure
{% endif %}
{% endmacro %}

{% macro path(model) %}
{% if model.coupled %}
// The path of the log odds, given what the amounts say of the path that it is correlated with
vector[N] tie = path_corr[2, 1] * path_sd[1] * path_reach;  // covariance with each rotated residual
{% if model.gaussian_effects and not model.clusters %}
// The subject's effects on the amount leave less residual for the path to explain
weighted -= precision .* rows_dot_product(Z_seen, effect[subject{{ ", 1:Q_amount" if model.logit_effects }}]);
{% endif %}
vector[N] steps = tie .* weighted + sqrt(1 - square(tie) .* precision) .* path_z;  // mean plus noise
log_odds += path_sd[2] * block_times(path_basis, steps, subject_start);
{% else %}
// Each subject's path of the log odds
log_odds += {{ sd_of(model.paths.scale, model.paths.column(model.logit)) }} * block_times(path_basis, path_z, subject_start);
{% endif %}
{% endmacro %}

{#- How each subject effect moves the log odds, where that is not simply Z. -#}
{% macro loading(model) %}
matrix[N, Q] loading = Z;  // how each subject effect moves the log odds
for (c in 1:{{ count(model) }}) {
{% if model.coupled %}
// An effect on the amount leaves less residual for the path to explain
loading[:, c] = -path_sd[2]
* block_times(path_basis, tie .* precision .* Z_seen[:, c], subject_start);
{% else %}
loading[:, c] = rep_vector(0, N);
{% endif %}
}
{% endmacro %}

{% macro loading_name(model) %}{{ "loading" if model.gaussian_effects else "Z" }}{% endmacro %}

{% macro likelihood(model) %}
{% if model.family == "fractional" %}
// Bernoulli quasi-likelihood
target += dot_product(row_weight, y .* log_odds - log1p_exp(log_odds));
{% elif model.family == "binomial" %}
// Likelihood
y ~ binomial_logit(trials, log_odds);
{% else %}
// Likelihood{{ " of being above zero" if model.masked }}
y{{ model.logit.suffix }} ~ bernoulli_logit(log_odds);
{% endif %}
{% endmacro %}
