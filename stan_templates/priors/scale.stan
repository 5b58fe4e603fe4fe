{% macro data(s) %}
{% for argument in s.arguments %}
{% set bound = "" if argument == "mean" else "<lower=0>" %}
{{ "vector%s[%s]" % (bound, s.size) if s.size and s.kind == "half_normal" else "real" ~ bound }} {{ s.sd }}_{{ argument }};  // {{ s.kind | replace("_", "-") }} prior{{ " on the precision" if s.kind in ("gamma", "wishart") }}
{% endfor %}
{% if s.correlated and s.kind != "wishart" %}
real<lower=0> {{ s.corr }}_shape;  // LKJ prior
{% endif %}
{% endmacro %}

{% macro parameters(s) %}
{% if s.sd == "sigma" %}
real<lower=0> sigma;  // residual SD
{% else %}
{{ "vector<lower=0>[%s]" % s.size if s.size else "real<lower=0>" }} {{ s.sd }};  // SD{{ "s" if s.size }} of the {{ s.stem | replace("_", " ") }} effects
{% endif %}
{% if s.correlated %}
cholesky_factor_corr[{{ s.size }}] {{ s.corr }};  // Cholesky factor of their correlations
{% endif %}
{% endmacro %}

{% macro priors(s) %}
{% set sd = s.sd %}
{% if s.kind == "half_normal" %}
{{ sd }} ~ normal(0, {{ sd }}_scale);
{% elif s.kind == "half_student_t" %}
{{ sd }} ~ student_t({{ sd }}_df, 0, {{ sd }}_scale);
{% elif s.kind == "exponential" %}
{{ sd }} ~ exponential({{ sd }}_rate);
{% elif s.kind == "lognormal" %}
{{ sd }} ~ lognormal({{ sd }}_mean, {{ sd }}_sd);
{% elif s.kind == "gamma" and s.size %}
for (d in 1:{{ s.size }}) {
{{ sd }}[d] ~ gamma_precision({{ sd }}_shape, {{ sd }}_rate);
}
{% elif s.kind == "gamma" %}
{{ sd }} ~ gamma_precision({{ sd }}_shape, {{ sd }}_rate);
{% elif s.kind == "wishart" %}
{{ sd }} ~ wishart_precision({{ s.corr }}, {{ sd }}_df, {{ sd }}_scale);
{% endif %}
{% if s.correlated %}
{{ s.corr }} ~ lkj_corr_cholesky({{ 1 if s.kind == "wishart" else s.corr ~ "_shape" }});
{% endif %}
{% endmacro %}
