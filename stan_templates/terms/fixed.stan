{% from "macros.stan" import sd_of %}

{% macro width(term) -%}
P{{ term.part.suffix }}{% for smooth in term.smooths %} + {{ smooth.stem }}_M{% endfor %}
{%- endmacro %}

{#- Moves the centre of the fixed effects with the elements' effects, which would otherwise be
    strongly correlated with them. It is a shear, so its Jacobian is one. -#}
{% macro given_elements(term) -%}
{% for elements in term.conditioned_on %} - {{ elements.stem }}_pull{{ term.part.suffix }} * {{ "to_vector(%s_effect)" % elements.stem if elements.vector else elements.stem ~ "_effect" }}{% endfor %}
{%- endmacro %}

{% macro data(term) %}
{% set suffix = term.part.suffix %}
// Fixed effects{{ " of the %s part" % term.part.name if suffix }}
int<lower=1> P{{ suffix }};  // columns
matrix[N, P{{ suffix }}] X{{ suffix }};  // design matrix
{% if not term.smooths %}
vector[P{{ suffix }}] beta_guess{{ suffix }};  // tuning: an estimate of the fixed effects
matrix[P{{ suffix }}, P{{ suffix }}] beta_spread{{ suffix }};  // tuning: a square root of its covariance
{% endif %}
{% endmacro %}

{#- These sizes need the curves' own, so they come last in the data block. -#}
{% macro late_data(term) %}
{% set suffix = term.part.suffix %}
{% if term.smooths %}
// Tuning: the approximate normal likelihood of the {{ term.part.name ~ " part's " if suffix }}fixed effects and curves
matrix[{{ width(term) }}, {{ width(term) }}] coef_information{{ suffix }};  // precision
vector[{{ width(term) }}] coef_score{{ suffix }};  // precision times mean
{% endif %}
{% for elements in term.conditioned_on %}
// Tuning: how far the estimate of the fixed effects falls for a unit of each element's effect
matrix[{{ width(term) }}, {{ elements.stem }}_S{{ " * %s_D" % elements.stem if elements.vector }}] {{ elements.stem }}_pull{{ suffix }};
{% endfor %}
{% endmacro %}

{% macro parameters(term) %}
vector[{{ width(term) }}] beta_raw{{ term.part.suffix }};  // fixed effects{{ " and curves" if term.smooths }}, on the sampler's scale
{% endmacro %}

{% macro transformed_parameters(term) %}
{% set suffix = term.part.suffix %}
{% if term.smooths %}
{% set penalty = namespace(text="rep_vector(0, P%s)" % suffix) %}
{% for smooth in term.smooths %}
{% set penalty.text = "append_row(%s,\nrep_vector(inv_square(%s), %s_M))" % (penalty.text, sd_of(smooth.scale, smooth.column(term.part)), smooth.stem) %}
{% endfor %}
vector[{{ width(term) }}] coef{{ suffix }};  // fixed effects, then the curves' coefficients
real log_volume{{ suffix }};  // log Jacobian of the whitening
{
// Given the curves' SDs, the coefficients are roughly normal, and their precision is the
// information plus the penalty. Whitening them by that normal distribution makes the
// posterior of beta_raw{{ suffix }} close to standard normal.
vector[rows(beta_raw{{ suffix }})] penalty = {{ penalty.text }};
matrix[rows(penalty), rows(penalty)] approximate_precision = add_diag(coef_information{{ suffix }}, penalty);
matrix[rows(penalty), rows(penalty)] precision_root = cholesky_decompose(approximate_precision);
coef{{ suffix }} = mdivide_left_spd(approximate_precision, coef_score{{ suffix }}{{ given_elements(term) }} + precision_root * beta_raw{{ suffix }});
log_volume{{ suffix }} = -sum(log(diagonal(precision_root)));
}
vector[P{{ suffix }}] beta{{ suffix }} = head(coef{{ suffix }}, P{{ suffix }});  // fixed effects
{% else %}
vector[P{{ suffix }}] beta{{ suffix }} = beta_guess{{ suffix }}{{ given_elements(term) }} + beta_spread{{ suffix }} * beta_raw{{ suffix }};  // fixed effects
{% endif %}
{% endmacro %}

{% macro priors(term) %}
{% if term.smooths %}
target += log_volume{{ term.part.suffix }};
{% endif %}
{% endmacro %}

{% macro predictor(term, part) %}
{% if term.enters(part) %}
vector[N] {{ part.predictor }} = X{{ part.suffix }} * beta{{ part.suffix }};{{ "  // of the %s part" % part.name if part.name }}
{% endif %}
{% endmacro %}

{% macro plain_data(term) %}
{% set suffix = term.part.suffix %}
int<lower=1> P{{ suffix }};  // fixed effects{{ " of the %s part" % term.part.name if suffix }}
matrix[N, P{{ suffix }}] X{{ suffix }};  // their design matrix
{% endmacro %}

{% macro plain_parameters(term) %}
vector[P{{ term.part.suffix }}] beta{{ term.part.suffix }};  // fixed effects; their priors name them
{% endmacro %}

{% macro plain_term(term, part) %}
X{{ part.suffix }} * beta{{ part.suffix }}
{% endmacro %}
