{#- Earlier control arms as a prior on the reference arm's marginal mean, at one visit or several. -#}
{% from "macros.stan" import cholesky %}

{% macro people(prior) %}
// Historical controls: the people that the reference arm's mean is averaged over
int<lower=1> historical_T;  // visits that the prior covers
{% if prior.binary %}
int<lower=1> reference_N;  // kinds of people, at all those visits
matrix[reference_N, P] reference_X;  // their design matrix
matrix[historical_T, reference_N] reference_share;  // their shares at each visit
{% for stem, scale in prior.spreads.items() %}
matrix[reference_N, {{ scale.size or 1 }}] reference_{{ stem }}_Z;  // their columns for normal effects
{% endfor %}
{% else %}
matrix[historical_T, P] reference_X;  // their mean design matrix at each visit
{% endif %}
{% endmacro %}

{% macro mixture_data(prior) %}
{% for name in prior.stated %}
// {{ "What the earlier studies predict of that mean" if name == "history" else "The vague component" }}: a mixture of normals
int<lower=1> {{ name }}_K;  // components
vector<lower=0>[{{ name }}_K] {{ name }}_weight;  // their weights
array[{{ name }}_K] vector[historical_T] {{ name }}_mean;  // their means
array[{{ name }}_K] matrix[historical_T, historical_T] {{ name }}_cholesky;  // Cholesky factors of their covariances
{% endfor %}
{% endmacro %}

{% macro late_data(prior) %}
{{ people(prior) }}
{{ mixture_data(prior) }}
{% if prior.robust %}
real<lower=0, upper=1> historical_robust;  // weight of the vague component
{% endif %}
{% endmacro %}

{% macro transformed_parameters(prior) %}
{% if not prior.binary %}
vector[historical_T] reference_mean = reference_X * beta;  // the reference arm's marginal mean
{% else %}
vector[historical_T] reference_mean;  // log odds of the reference arm's marginal probability
real reference_log_jacobian;  // of that change of variable from the conditional log odds
{
vector[reference_N] eta = reference_X * beta;
{% if prior.spreads %}
vector[reference_N] spread = rep_vector(0, reference_N);  // variance of the normal effects
{% for stem, scale in prior.spreads.items() %}
spread += rows_dot_self(reference_{{ stem }}_Z * {{ "(%s)" % cholesky(scale) if scale.size else scale.sd }});
{% endfor %}
// The logistic curve is nearly a mixture of normal CDFs, whose mean over normal effects is known
vector[4] curve_weight = {{ prior.curve[0] | number(10) }};
vector[4] curve_slope = {{ prior.curve[1] | number(10) }};
vector[reference_N] chance = rep_vector(0, reference_N);
vector[reference_N] slope = rep_vector(0, reference_N);  // its derivative in eta
for (k in 1:4) {
vector[reference_N] flattened = inv_sqrt(inv_square(curve_slope[k]) + spread);
vector[reference_N] z = flattened .* eta;
chance += curve_weight[k] * Phi(z);
slope += curve_weight[k] / sqrt(2 * pi()) * flattened .* exp(-0.5 * square(z));
}
{% else %}
vector[reference_N] chance = inv_logit(eta);
vector[reference_N] slope = chance .* (1 - chance);  // its derivative in eta
{% endif %}
vector[historical_T] probability = reference_share * chance;
reference_mean = logit(probability);
reference_log_jacobian = sum(log(reference_share * slope) - log(probability) - log1m(probability));
}
{% endif %}
{% endmacro %}

{% macro general(name) %}
vector[{{ name }}_K] log_{{ name }} = log({{ name }}_weight);
for (k in 1:{{ name }}_K) {
log_{{ name }}[k] += multi_normal_cholesky_lpdf(reference_mean | {{ name }}_mean[k], {{ name }}_cholesky[k]);
}
{% endmacro %}

{% macro mixed(prior, robust) %}
{% if prior.robust %}
target += log_mix({{ robust }}, log_sum_exp(log_vague), log_sum_exp(log_history));
{% else %}
target += log_sum_exp(log_history);
{% endif %}
{% if prior.binary %}
target += reference_log_jacobian;
{% endif %}
{% endmacro %}

{% macro priors(prior) %}
{% for name in prior.stated %}
{{ general(name) }}
{% endfor %}
{{ mixed(prior, "historical_robust") }}
{% endmacro %}

{#- At one visit the mixtures are short enough to be written out. -#}
{% macro plain_data(prior) %}
{{ people(prior) }}
{% if prior.free | length > 1 %}
{{ mixture_data(prior) }}
{% endif %}
{% endmacro %}

{% macro plain_transformed(prior) %}
{{ transformed_parameters(prior) }}
{% endmacro %}

{% macro plain_priors(prior) %}
{% for name, part in prior.stated.items() %}
{% if name == "history" %}
// Historical controls: the meta-analytic predictive prior, from {{ prior.study_count }} earlier control arm{{ "s" if prior.study_count > 1 }}
{% else %}
// Its vague, robust component: {{ "a uniform probability" if prior.binary else "what one patient would say, with heavy tails" }}
{% endif %}
{% if prior.free | length > 1 %}
{{ general(name) }}
{% else %}
vector[{{ part.weights | length }}] log_{{ name }};
{% for weight in part.weights %}
log_{{ name }}[{{ loop.index }}] = log({{ weight | number }}) + normal_lpdf(reference_mean[1] | {{ part.means[loop.index0, 0] | number(9) }}, {{ part.sds[loop.index0] | number }});
{% endfor %}
{% endif %}
{% endfor %}
{{ mixed(prior, prior.robust | number) }}
{% endmacro %}
