{% from "macros.stan" import sd_of %}

{% macro width(t) -%}
P{{ t.part.suffix }}{% for s in t.smooths %} + {{ s.stem }}_M{% endfor %}
{%- endmacro %}

{% macro pulled(t) -%}
{% for e in t.pulling %} - {{ e.stem }}_pull{{ t.part.suffix }} * {{ "to_vector(%s_effect)" % e.stem if e.vector else e.stem ~ "_effect" }}{% endfor %}
{%- endmacro %}

{% macro data(t) %}
{% set x = t.part.suffix %}
// Fixed effects{{ " of the %s part" % t.part.name if x }}
int<lower=1> P{{ x }};  // columns
matrix[N, P{{ x }}] X{{ x }};  // design matrix
{% if not t.smooths %}
vector[P{{ x }}] beta_guess{{ x }};  // a rough estimate; it changes the speed, not the posterior
matrix[P{{ x }}, P{{ x }}] beta_spread{{ x }};  // a square root of its covariance, likewise
{% endif %}
{% endmacro %}

{#- These sizes need the curves' own, so they come last in the data block. -#}
{% macro late_data(t) %}
{% set x = t.part.suffix %}
{% if t.smooths %}
// What the data roughly say of the {{ t.part.name ~ " part's " if x }}fixed effects and curves
matrix[{{ width(t) }}, {{ width(t) }}] coef_information{{ x }};  // precision
vector[{{ width(t) }}] coef_score{{ x }};  // precision times mean
{% endif %}
{% for e in t.pulling %}
// How the effects of elements move that rough estimate; it changes the speed alone
matrix[{{ width(t) }}, {{ e.stem }}_S{{ " * %s_D" % e.stem if e.vector }}] {{ e.stem }}_pull{{ x }};
{% endfor %}
{% endmacro %}

{% macro parameters(t) %}
vector[{{ width(t) }}] beta_raw{{ t.part.suffix }};  // fixed effects{{ " and curves" if t.smooths }}, on the sampler's scale
{% endmacro %}

{% macro transformed_parameters(t) %}
{% set x = t.part.suffix %}
{% if t.smooths %}
{% set penalty = namespace(text="rep_vector(0, P%s)" % x) %}
{% for s in t.smooths %}
{% set penalty.text = "append_row(%s,\nrep_vector(inv_square(%s), %s_M))" % (penalty.text, sd_of(s.scale, s.column(t.part)), s.stem) %}
{% endfor %}
vector[{{ width(t) }}] coef{{ x }};  // fixed effects, then the curves' coefficients
real log_volume{{ x }};  // log Jacobian of the whitening
{
// Given the penalties, the posterior of beta_raw{{ x }} is near standard normal.
// The information and the score change the speed, not the posterior.
vector[rows(beta_raw{{ x }})] penalty = {{ penalty.text }};
matrix[rows(penalty), rows(penalty)] rough = add_diag(coef_information{{ x }}, penalty);
matrix[rows(penalty), rows(penalty)] factor = cholesky_decompose(rough);
coef{{ x }} = mdivide_left_spd(rough, coef_score{{ x }}{{ pulled(t) }} + factor * beta_raw{{ x }});
log_volume{{ x }} = -sum(log(diagonal(factor)));
}
vector[P{{ x }}] beta{{ x }} = head(coef{{ x }}, P{{ x }});  // fixed effects
{% else %}
vector[P{{ x }}] beta{{ x }} = beta_guess{{ x }}{{ pulled(t) }} + beta_spread{{ x }} * beta_raw{{ x }};  // fixed effects
{% endif %}
{% endmacro %}

{% macro priors(t) %}
{% if t.smooths %}
target += log_volume{{ t.part.suffix }};
{% endif %}
{% endmacro %}

{% macro predictor(t, part) %}
{% if t.enters(part) %}
vector[N] {{ part.predictor }} = X{{ part.suffix }} * beta{{ part.suffix }};  // {{ {"positive": "of a value above zero", "amount": "mean log amount"}.get(part.name, "mean of the outcome" if part.gaussian else "of success") }}
{% endif %}
{% endmacro %}
