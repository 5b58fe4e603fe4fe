{% from "macros.stan" import cholesky %}

{% macro piece(t, part) -%}
{% set earlier = (design.fixed | selectattr("part", "sameas", part) | first).smooths %}
segment(coef{{ part.suffix }}, P{{ part.suffix }}{% for s in earlier[:earlier.index(t)] %} + {{ s.stem }}_M{% endfor %} + 1, {{ t.stem }}_M)
{%- endmacro %}

{% macro data(t) %}
// {{ "A Brownian path that everyone shares" if t.stem == "brownian" else "Each arm's departure from the spline" if t.stem.endswith("_arm") else "Penalised spline in time" }}
int<lower=1> {{ t.stem }}_M;  // coefficients
matrix[N, {{ t.stem }}_M] {{ t.stem }}_basis;  // what they multiply
{% endmacro %}

{% macro transformed_parameters(t) %}
{% if t.scale.size %}
// Coefficients for the amount, then for the positive part
matrix[{{ t.stem }}_M, 2] {{ t.stem }}_coef
= append_col({{ piece(t, t.parts[0]) }},
{{ piece(t, t.parts[1]) }});
{% else %}
vector[{{ t.stem }}_M] {{ t.stem }}_coef = {{ piece(t, t.parts[0]) }};  // coefficients
{% endif %}
{% endmacro %}

{% macro predictor(t, part) %}
{% if t.enters(part) %}
{{ part.predictor }} += {{ t.stem }}_basis * {{ t.stem }}_coef{{ "[:, %d]" % (t.column(part) + 1) if t.scale.size }};
{% endif %}
{% endmacro %}

{% macro priors(t) %}
{% if t.scale.size %}
target += normal_rows_lpdf({{ t.stem }}_coef | {{ cholesky(t.scale) }});
{% else %}
target += normal_lpdf({{ t.stem }}_coef | 0, {{ t.scale.sd }});
{% endif %}
{% endmacro %}
