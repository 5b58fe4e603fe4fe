{% macro coordinates(prior, rows) -%}
rep_matrix({{ prior.scale.sd }}[{{ prior.stem }}_group] .* {{ prior.stem }}_stretch, K * Q) .* {{ rows }}
{%- endmacro %}
