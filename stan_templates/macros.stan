{#- Helpers that several templates use. A field's effects are a vector, or a matrix of them. -#}

{% macro cholesky(s) -%}
{{ "diag_pre_multiply(%s, %s)" % (s.sd, s.corr) if s.correlated else "diag_matrix(%s)" % s.sd }}
{%- endmacro %}

{% macro sd_of(s, column) -%}
{{ "%s[%d]" % (s.sd, column + 1) if s.size else s.sd }}
{%- endmacro %}

{% macro effects_type(f, rows) -%}
{{ "matrix[%s_%s, %s_D]" % (f.stem, rows, f.stem) if f.vector else "vector[%s_%s]" % (f.stem, rows) }}
{%- endmacro %}

{% macro scaled(s, unit) -%}
{% if not s.size %}{{ s.sd }} * {{ unit }}{% else %}{{ unit }} * {{ cholesky(s) }}{{ "'" if s.correlated }}{% endif %}
{%- endmacro %}

{% macro standard_normal(f, name) -%}
{{ "to_vector(%s_%s)" % (f.stem, name) if f.vector else "%s_%s" % (f.stem, name) }} ~ std_normal();
{%- endmacro %}

{#- Declares the effects. The caller turns a vector of raw parameters into a unit field. -#}
{% macro effect_from_raw(f) %}
{% if f.vector %}
{{ effects_type(f, "S") }} {{ f.stem }}_effect;  // each element's effects
for (d in 1:{{ f.stem }}_D) {
{{ f.stem }}_effect[:, d] = {{ caller(f.stem ~ "_z[:, d]") | trim }};
}
{{ f.stem }}_effect = {{ scaled(f.scale, f.stem ~ "_effect") }};
{% else %}
{{ effects_type(f, "S") }} {{ f.stem }}_effect
= {{ scaled(f.scale, caller(f.stem ~ "_z") | trim) }};
{% endif %}
{% endmacro %}

{#- The columns of a term that belong to a part. The amount's come first. -#}
{% macro columns_of(t, part, count) -%}
{% if t.parts | length == 1 %}1:{{ count }}{% elif part.gaussian %}1:{{ count }}_amount{% else %}({{ count }}_amount + 1):{{ count }}{% endif %}
{%- endmacro %}

{% macro element_data(t) %}
int<lower=1> {{ t.stem }}_S;  // elements
{% if t.vector %}
int<lower=1> {{ t.stem }}_D;  // effects of each element
{% if t.parts | length == 2 %}
int<lower=1> {{ t.stem }}_D_amount;  // how many of them, the first, are on the amount
{% endif %}
matrix[N, {{ t.stem }}_D] {{ t.stem }}_Z;  // what they multiply
{% endif %}
{% endmacro %}

{#- Adds a term to a predictor. The caller spreads a vector of effects over the rows. -#}
{% macro add_elements(t, part) %}
{% if t.enters(part) and t.vector %}
for (d in {{ columns_of(t, part, t.stem ~ "_D") }}) {
{{ part.predictor }} += {{ t.stem }}_Z[:, d]
.* {{ caller(t.stem ~ "_effect[:, d]") | trim }};
}
{% elif t.enters(part) %}
{{ part.predictor }} += {{ caller(t.stem ~ "_effect") | trim }};
{% endif %}
{% endmacro %}
