{% macro positive(scale) -%}
{{ "vector<lower=0>[%s]" % scale.size if scale.size else "real<lower=0>" }}
{%- endmacro %}

{% macro data(scale) %}
{% for argument in scale.arguments %}
{% set bound = "" if argument == "mean" else "<lower=0>" %}
{{ "vector%s[%s]" % (bound, scale.size) if scale.size and scale.kind == "half_normal" else "real" ~ bound }} {{ scale.sd }}_{{ argument }};  // {{ scale.kind | replace("_", "-") }} prior{{ " on the precision" if scale.kind in ("gamma", "wishart") }}
{% endfor %}
{% if scale.correlated and scale.kind != "wishart" %}
real<lower=0> {{ scale.corr }}_shape;  // LKJ prior
{% endif %}
{% endmacro %}

{% macro parameters(scale) %}
{{ positive(scale) }} {{ scale.sd }};  // {{ scale.meaning }}
{% if scale.correlated %}
cholesky_factor_corr[{{ scale.size }}] {{ scale.corr }};  // Cholesky factor of their correlations
{% endif %}
{% endmacro %}

{% macro priors(scale) %}
{% set sd = scale.sd %}
{% if scale.kind == "half_normal" %}
{{ sd }} ~ normal(0, {{ sd }}_scale);
{% elif scale.kind == "half_student_t" %}
{{ sd }} ~ student_t({{ sd }}_df, 0, {{ sd }}_scale);
{% elif scale.kind == "exponential" %}
{{ sd }} ~ exponential({{ sd }}_rate);
{% elif scale.kind == "lognormal" %}
{{ sd }} ~ lognormal({{ sd }}_mean, {{ sd }}_sd);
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
