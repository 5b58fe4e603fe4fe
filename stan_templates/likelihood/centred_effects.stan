{#- Coordinates for normal subject effects that the outcomes pin down, in a part that is not
    Gaussian (Papaspiliopoulos, Roberts and Sköld 2007). Standardised by their prior alone, such
    effects would have to move in step with their SDs and with every fixed effect. Only the
    coordinates come from the approximation: the density stays the exact one, in subject_z. -#}
{% from "macros.stan" import cholesky %}
{% from "likelihood/explicit.stan" import path %}

{% macro data() %}
// Tuning: a normal approximation to each row's likelihood, as a function of its predictor
vector[N] working_response;  // its mean
vector<lower=0>[N] working_weight;  // its precision
{% endmacro %}

{% macro transformed_data() %}
matrix[N, Q] weighted_Z = diag_pre_multiply(working_weight, Z);
// Each subject's Z' * W * Z for the working weights W, packed into a row
matrix[J, cell(Q, Q)] working_information = sum_rows_by(diag_pre_multiply(working_weight, outer_rows(Z)), subject_start);
{% endmacro %}

{% macro transformed_parameters(model) %}
matrix[J, Q] subject_z;  // standardised subject effects
real subject_log_volume;  // log Jacobian of the map to them from subject_raw
{
// Given all else, a subject's effects are roughly normal, with precision H = C * C' and mean
// H^-1 * score. Whitening them by that normal distribution makes the posterior of subject_raw
// close to standard normal, however much or little the subject's outcomes say.
{{ predictor_of(model.explicit) }}
{{ path(model) if model.explicit_path }}
vector[N] working_residual = working_response - {{ model.explicit.predictor }};
matrix[J, Q] score;
for (c in 1:Q) {
score[:, c] = sum_by(weighted_Z[:, c] .* working_residual, subject_start);
}
matrix[Q, Q] L = {{ cholesky(model.effects.scale) }};
matrix[J, cols(working_information)] H = add_precision(working_information, L);
matrix[J, cols(working_information)] C = cholesky_rows(H, Q);
matrix[J, Q] whitened = forward_rows(C, score) + subject_raw;
subject_z = backward_rows(C, whitened) * mdivide_left_tri_low(L, identity_matrix(Q))';
subject_log_volume = -log_det_rows(C, Q) - J * sum(log(diagonal(L)));
}
{% endmacro %}
