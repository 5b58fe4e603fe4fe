{#- A curve in time whose coefficients are normal with an unknown SD: a penalised spline written as
    a mixed model (Ruppert, Wand and Carroll 2003; Ghosh and Albert 2007, equations 7 and 8), or a
    shared Brownian path. In the tuned program, terms/fixed.stan declares the coefficients. -#}
{% from "macros.stan" import cholesky, scaled %}

{% macro piece(term, part) -%}
{% set earlier = design.fixed_of(part).smooths %}
segment(coef{{ part.suffix }}, P{{ part.suffix }}{% for smooth in earlier[:earlier.index(term)] %} + {{ smooth.stem }}_M{% endfor %} + 1, {{ term.stem }}_M)
{%- endmacro %}

{% macro data(term) %}
// {{ "A Brownian path that everyone shares" if term.stem == "brownian" else "Each arm's departure from the spline" if term.stem.endswith("_arm") else "Penalised spline in time" }}
int<lower=1> {{ term.stem }}_M;  // coefficients
matrix[N, {{ term.stem }}_M] {{ term.stem }}_basis;  // the basis functions at each row
{% endmacro %}

{% macro transformed_parameters(term) %}
{% if term.scale.size %}
// Coefficients for the amount, then for the positive part
matrix[{{ term.stem }}_M, 2] {{ term.stem }}_coef
= append_col({% for part in term.parts %}{{ piece(term, part) }}{{ ");" if loop.last else "," }}
{% endfor %}
{% else %}
vector[{{ term.stem }}_M] {{ term.stem }}_coef = {{ piece(term, term.parts | first) }};  // coefficients
{% endif %}
{% endmacro %}

{% macro predictor(term, part) %}
{% if term.enters(part) %}
{{ part.predictor }} += {{ term.stem }}_basis * {{ term.stem }}_coef{{ "[:, %d]" % (term.column(part) + 1) if term.scale.size }};
{% endif %}
{% endmacro %}

{% macro priors(term) %}
{% if term.scale.size %}
target += normal_rows_lpdf({{ term.stem }}_coef | {{ cholesky(term.scale) }});
{% else %}
target += normal_lpdf({{ term.stem }}_coef | 0, {{ term.scale.sd }});
{% endif %}
{% endmacro %}

{% macro plain_data(term) %}
{% for line in (term.words | wordwrap(54)).splitlines() %}
// {{ line | comment }}
{% endfor %}
{{ data(term) }}
{% endmacro %}

{% macro coefficients_type(term) -%}
{{ ("matrix[%s_M, 2]" if term.scale.size else "vector[%s_M]") % term.stem }}
{%- endmacro %}

{% macro plain_parameters(term) %}
{{ coefficients_type(term) }} {{ term.stem }}_z;  // standardised{{ ": amount, then positive" if term.scale.size }}
{% endmacro %}

{% macro plain_transformed(term) %}
{{ coefficients_type(term) }} {{ term.stem }}_coef = {{ scaled(term.scale, term.stem ~ "_z") }};
{% endmacro %}

{% macro plain_priors(term) %}
{{ ("to_vector(%s_z)" if term.scale.size else "%s_z") % term.stem }} ~ std_normal();
{% endmacro %}

{% macro plain_term(term, part) %}
{{ term.stem }}_basis * {{ term.stem }}_coef{{ "[:, %d]" % (term.column(part) + 1) if term.scale.size }}
{% endmacro %}
