{% macro coordinates(prior, rows) -%}
{{ prior.scale.sd }} * {{ rows }}
{%- endmacro %}

{% macro plain_root(prior) %}
real across = {{ prior.scale.sd }};  // the elements are independent
{% endmacro %}
