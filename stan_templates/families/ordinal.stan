{% macro data(part) %}
int<lower=3> categories;  // of the outcome
array[N] int<lower=1, upper=categories> y;  // outcome: 1 for the lowest category
{% endmacro %}

{% macro transformed_parameters(part) %}
// The cuts between categories sum to zero. A cutpoint is a cut less the intercept.
vector[categories - 1] centred_cut = append_row(0, cumulative_sum(cut_gap))
- sum(cumulative_sum(cut_gap)) / (categories - 1);
{% endmacro %}

{% macro plain_transformed(part) %}
{{ transformed_parameters(part) }}
{% endmacro %}

{% macro density(part, at, eta) %}
ordered_logistic_lpmf(y{{ at }} | {{ eta }}, centred_cut)
{% endmacro %}

{#- A category's probability is F(u) - F(l), where F is inv_logit, and u and l are its upper and
    lower cuts less the predictor. That equals F(u) * F(-l) * (1 - exp(l - u)), whose log does not
    lose precision. 1000 stands for an infinite cut. -#}
{% macro kernels(part, eta) %}
rep_matrix(append_row(0, append_row(log1m_exp(-cut_gap), 0))[y], K)
- log1p_exp(rep_matrix(append_row(-1000, centred_cut)[y], K) - {{ eta }})
- log1p_exp({{ eta }} - rep_matrix(append_row(centred_cut, 1000)[y], K))
{% endmacro %}
