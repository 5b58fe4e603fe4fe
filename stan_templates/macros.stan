{#- Helpers that several templates use. A term's effects are a vector, or a matrix of them. -#}

{#- The Cholesky factor of a covariance, from its SDs and the factor of its correlations. -#}
{% macro cholesky(scale) -%}
{{ "diag_pre_multiply(%s, %s)" % (scale.sd, scale.corr) if scale.correlated else "diag_matrix(%s)" % scale.sd }}
{%- endmacro %}

{% macro sd_of(scale, column) -%}
{{ "%s[%d]" % (scale.sd, column + 1) if scale.size else scale.sd }}
{%- endmacro %}

{% macro effects_type(prior, rows) -%}
{{ "matrix[%s_%s, %s_D]" % (prior.stem, rows, prior.stem) if prior.vector else "vector[%s_%s]" % (prior.stem, rows) }}
{%- endmacro %}

{#- Declares standard normal parameters, unless priors/shrinking.stan builds them from others. -#}
{% macro normals(prior, name, rows, comment, plain=False) -%}
{% if plain or name not in prior.shrinking %}{{ effects_type(prior, rows) }} {{ prior.stem }}_{{ name }};  // {{ comment }}{% endif %}
{%- endmacro %}

{#- Effects from standardised ones: `unit` times the SD, or times the covariance's Cholesky factor. -#}
{% macro scaled(scale, unit) -%}
{% if not scale.size %}{{ scale.sd }} * {{ unit }}{% else %}{{ unit }} * {{ cholesky(scale) }}{{ "'" if scale.correlated }}{% endif %}
{%- endmacro %}

{% macro standard_normal(prior, name) -%}
{{ "to_vector(%s_%s)" % (prior.stem, name) if prior.vector else "%s_%s" % (prior.stem, name) }} ~ std_normal();
{%- endmacro %}

{#- Declares the effects. The caller turns a vector of parameters into effects whose SD is one. -#}
{% macro effect_from_raw(prior) %}
{% if prior.vector %}
{{ effects_type(prior, "S") }} {{ prior.stem }}_effect;  // each element's effects
for (d in 1:{{ prior.stem }}_D) {
{{ prior.stem }}_effect[:, d] = {{ caller(prior.stem ~ "_z[:, d]") | trim }};
}
{{ prior.stem }}_effect = {{ scaled(prior.scale, prior.stem ~ "_effect") }};
{% else %}
{{ effects_type(prior, "S") }} {{ prior.stem }}_effect
= {{ scaled(prior.scale, caller(prior.stem ~ "_z") | trim) }};
{% endif %}
{% endmacro %}

{#- The columns of a term that belong to a part. The amount's come first. -#}
{% macro columns_of(term, part, count) -%}
{% if term.parts | length == 1 %}1:{{ count }}{% elif part.is_amount %}1:{{ count }}_amount{% else %}({{ count }}_amount + 1):{{ count }}{% endif %}
{%- endmacro %}

{% macro element_data(term) %}
int<lower=1> {{ term.stem }}_S;  // elements, such as sessions or clinics
{% if term.vector %}
int<lower=1> {{ term.stem }}_D;  // effects of each element
{% if term.parts | length == 2 %}
int<lower=1> {{ term.stem }}_D_amount;  // how many of them, the first, are on the amount
{% endif %}
matrix[N, {{ term.stem }}_D] {{ term.stem }}_Z;  // their design matrix
{% endif %}
{% endmacro %}

{#- Adds a term to a predictor. The caller spreads a vector of effects over the rows. -#}
{% macro add_elements(term, part) %}
{% if term.enters(part) and term.vector %}
for (d in {{ columns_of(term, part, term.stem ~ "_D") }}) {
{{ part.predictor }} += {{ term.stem }}_Z[:, d]
.* {{ caller(term.stem ~ "_effect[:, d]") | trim }};
}
{% elif term.enters(part) %}
{{ part.predictor }} += {{ caller(term.stem ~ "_effect") | trim }};
{% endif %}
{% endmacro %}

{#- A part's share of a term's effects: `at` picks the rows of `effects`, which has all its columns. -#}
{% macro dotted(term, part, columns, effects, at) -%}
{% set own = term.columns.span(part) %}
{% set which = "%d:%d" % (own.start + 1, own.stop) %}
{% if term.parts | length == 1 %}
rows_dot_product({{ columns }}, {{ effects }}[{{ at }}])
{%- else %}
rows_dot_product({{ columns }}[:, {{ which }}], {{ effects }}[{{ at }}, {{ which }}])
{%- endif %}
{%- endmacro %}

{% macro plain_element_data(term) %}
int<lower=1> {{ term.stem }}_S;  // elements: {{ term.label | comment }}
{% if term.vector %}
int<lower=1> {{ term.stem }}_D;  // effects of each: {{ term.columns.origin.names | join(", ") | comment }}
matrix[N, {{ term.stem }}_D] {{ term.stem }}_Z;  // their design matrix
{% endif %}
{% endmacro %}

{% macro edges(stem) %}
int<lower=0> {{ stem }}_E;  // pairs of neighbours
array[{{ stem }}_E] int<lower=1, upper={{ stem }}_S> {{ stem }}_from;  // first element of each pair
array[{{ stem }}_E] int<lower=1, upper={{ stem }}_S> {{ stem }}_to;  // second element
{% endmacro %}
