{% macro data(part) %}
vector[N] y;  // outcome
{% endmacro %}

{% macro density(part, at, eta) %}
student_t_lpdf(y{{ at }} | df, {{ eta }}, sigma)
{% endmacro %}

{% macro kernels(part, eta) %}
lgamma((df + 1) / 2) - lgamma(df / 2) - log(sigma * sqrt(df * pi()))
- (df + 1) / 2 * log1p(square(rep_matrix(y, K) - {{ eta }}) / (df * square(sigma)))
{% endmacro %}
