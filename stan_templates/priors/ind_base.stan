{% macro coordinates(f, rows) -%}
rep_matrix({{ f.scale.sd }}, K * Q) .* {{ rows }}
{%- endmacro %}
