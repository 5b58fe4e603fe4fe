{#- Independent elements with an SD each, under `by_cluster`. The macros are those of iid_base.stan. -#}
{% macro coordinates(prior, rows) -%}
rep_matrix({{ prior.scale.sd }}, K * Q) .* {{ rows }}
{%- endmacro %}

{% macro plain_root(prior) %}
matrix[{{ prior.stem }}_S, {{ prior.stem }}_S] across = diag_matrix({{ prior.scale.sd }});  // the elements are independent
{% endmacro %}
