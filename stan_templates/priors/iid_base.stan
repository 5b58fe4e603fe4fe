{% macro coordinates(f, rows) -%}
{{ f.scale.sd }} * {{ rows }}
{%- endmacro %}
