{% macro coordinates(prior, rows) -%}
{{ prior.scale.sd }} * {{ rows }}
{%- endmacro %}
