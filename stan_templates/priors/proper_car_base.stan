{#- A proper conditional autoregression under `by_cluster` (Savitsky and Paddock 2013, equations 21
    to 24). The tuned program works along its eigenvectors, which the attendance weights absorb. -#}
{% macro coordinates(prior, rows) -%}
rep_matrix({{ prior.scale.sd }}[{{ prior.stem }}_group] .* {{ prior.stem }}_stretch, K * Q) .* {{ rows }}
{%- endmacro %}

{% macro plain_root(prior) %}
{{ section(prior.spectrum, "precision") }}
matrix[{{ prior.stem }}_S, {{ prior.stem }}_S] across = diag_pre_multiply({{ prior.scale.sd }}[{{ prior.stem }}_group_of], cholesky_decompose(inverse_spd(car_precision)));
{% endmacro %}
