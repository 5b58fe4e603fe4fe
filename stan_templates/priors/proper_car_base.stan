{% macro coordinates(f, rows) -%}
rep_matrix({{ f.scale.sd }}[{{ f.stem }}_group] .* {{ f.stem }}_stretch, K * Q) .* {{ rows }}
{%- endmacro %}
