{#- Independent elements with one SD, under `by_cluster`: `coordinates` gives standard
    normal rows their covariance across elements, and `plain_root` declares a square root of it. -#}
{% macro coordinates(prior, rows) -%}
{{ prior.scale.sd }} * {{ rows }}
{%- endmacro %}

{% macro plain_root(prior) %}
real across = {{ prior.scale.sd }};  // the elements are independent
{% endmacro %}
