{#- The SDs and correlations of some effects. Under a gamma or Wishart prior on the precision, the
    tuned program still samples SDs and correlations, while the plain one samples the precision. -#}
{% macro positive(scale) -%}
{{ "vector<lower=0>[%s]" % scale.size if scale.size else "real<lower=0>" }}
{%- endmacro %}

{% macro data(scale) %}
{% for argument in scale.arguments %}
{% set bound = "" if argument == "mean" else "<lower=0>" %}
{{ "vector%s[%s]" % (bound, scale.size) if scale.size and scale.kind == "half_normal" else "real" ~ bound }} {{ scale.sd }}_{{ argument }};  // {{ scale.kind.removesuffix("_itself") | replace("_", "-") }} prior{{ " on the precision" if scale.kind in ("gamma", "wishart") }}
{% endfor %}
{% if scale.correlated and scale.kind != "wishart" %}
real<lower=0> {{ scale.corr }}_shape;  // LKJ prior (Lewandowski, Kurowicka and Joe 2009)
{% endif %}
{% endmacro %}

{% macro unbounded(scale) %}{{ "vector[%s]" % scale.size if scale.size else "real" }}{% endmacro %}

{% macro late_data(scale) %}
{% if scale.softplus %}
{{ positive(scale) }} {{ scale.sd }}_knee;  // tuning: a small value of {{ scale.sd }}
{% endif %}
{% endmacro %}

{% macro transformed_parameters(scale) %}
{% if scale.softplus %}
// {{ scale.meaning }}. Above its knee an SD is sampled as it is, and below it as a log.
{{ positive(scale) }} {{ scale.sd }} = {{ scale.sd }}_knee {{ ".*" if scale.size else "*" }} log1p_exp({{ scale.sd }}_raw);
{% endif %}
{% endmacro %}

{#- Correlated residuals declare their own SDs, which are whitened along with the correlations. -#}
{% macro parameters(scale) %}
{% if scale.softplus %}
{{ unbounded(scale) }} {{ scale.sd }}_raw;  // {{ scale.meaning }}, on the sampler's scale
{% elif not (design.residuals and design.residuals.correlated and scale is sameas design.residuals.scale) %}
{{ positive(scale) }} {{ scale.sd }};  // {{ scale.meaning }}
{% endif %}
{% if scale.correlated %}
cholesky_factor_corr[{{ scale.size }}] {{ scale.corr }};  // Cholesky factor of their correlations
{% endif %}
{% endmacro %}

{% macro priors(scale) %}
{% set sd = scale.sd %}
{% if scale.softplus %}
target += log_inv_logit({{ sd }}_raw);  // log Jacobian of the map from {{ sd }}_raw to {{ sd }}
{% endif %}
{% if scale.kind == "half_normal" %}
{{ sd }} ~ normal(0, {{ sd }}_scale);
{% elif scale.kind == "half_student_t" %}
{{ sd }} ~ student_t({{ sd }}_df, 0, {{ sd }}_scale);
{% elif scale.kind == "exponential" %}
{{ sd }} ~ exponential({{ sd }}_rate);
{% elif scale.kind == "lognormal" %}
{{ sd }} ~ lognormal({{ sd }}_mean, {{ sd }}_sd);
{% elif scale.kind == "gamma_itself" %}
{{ sd }} ~ gamma({{ sd }}_shape, {{ sd }}_rate);
{% elif scale.kind == "gamma" and scale.size %}
for (d in 1:{{ scale.size }}) {
{{ sd }}[d] ~ gamma_precision({{ sd }}_shape, {{ sd }}_rate);
}
{% elif scale.kind == "gamma" %}
{{ sd }} ~ gamma_precision({{ sd }}_shape, {{ sd }}_rate);
{% elif scale.kind == "wishart" %}
{{ sd }} ~ wishart_precision({{ scale.corr }}, {{ sd }}_df, {{ sd }}_scale);
{% endif %}
{% if scale.correlated %}
{{ scale.corr }} ~ lkj_corr_cholesky({{ 1 if scale.kind == "wishart" else scale.corr ~ "_shape" }});
{% endif %}
{% endmacro %}

{% macro plain_parameters(scale) %}
{% if scale.kind == "wishart" %}
cov_matrix[{{ scale.size }}] {{ scale.stem }}_precision;  // of the {{ scale.stem | replace("_", " ") }} effects
{% elif scale.kind == "gamma" %}
{{ positive(scale) }} {{ scale.stem }}_precision;  // one over the square of {{ scale.sd }}
{% else %}
{{ positive(scale) }} {{ scale.sd }};  // {{ scale.meaning }}
{% endif %}
{% if scale.correlated and scale.kind != "wishart" %}
cholesky_factor_corr[{{ scale.size }}] {{ scale.corr }};  // Cholesky factor of their correlations
{% endif %}
{% endmacro %}

{% macro plain_transformed(scale) %}
{% set stem, size = scale.stem, scale.size %}
{% if scale.kind == "wishart" %}
matrix[{{ size }}, {{ size }}] {{ stem }}_covariance = inverse_spd({{ stem }}_precision);
vector[{{ size }}] {{ scale.sd }} = sqrt(diagonal({{ stem }}_covariance));
matrix[{{ size }}, {{ size }}] {{ scale.corr }} = diag_pre_multiply(inv({{ scale.sd }}), cholesky_decompose({{ stem }}_covariance));
{% elif scale.kind == "gamma" %}
{{ "vector[%s]" % size if size else "real" }} {{ scale.sd }} = inv_sqrt({{ stem }}_precision);
{% endif %}
{% endmacro %}

{% macro plain_priors(scale) %}
{% set values = scale.values | map("number") | list %}
{% if scale.kind == "wishart" %}
{{ scale.stem }}_precision ~ wishart({{ values[0] }}, {{ values[1] }} * identity_matrix({{ scale.size }}));
{% elif scale.kind == "gamma" %}
{{ scale.stem }}_precision ~ gamma({{ values | join(", ") }});
{% elif scale.kind == "half_normal" %}
{{ scale.sd }} ~ normal(0, {{ values[0] }});
{% elif scale.kind == "half_student_t" %}
{{ scale.sd }} ~ student_t({{ values[0] }}, 0, {{ values[1] }});
{% elif scale.kind != "carried" %}
{{ scale.sd }} ~ {{ scale.kind.removesuffix("_itself") }}({{ values | join(", ") }});
{% endif %}
{% if scale.correlated and scale.kind != "wishart" %}
{{ scale.corr }} ~ lkj_corr_cholesky({{ scale.lkj | number }});
{% endif %}
{% endmacro %}
