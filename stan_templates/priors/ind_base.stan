{% macro coordinates(prior, rows) -%}
rep_matrix({{ prior.scale.sd }}, K * Q) .* {{ rows }}
{%- endmacro %}
