{% from "macros.stan" import cholesky %}
{% from "likelihood/integrated.stan" import count %}

{% macro likelihood(model) %}
{% set effects = count(model) %}
{% set L = "subject_L[1:Q_amount, 1:Q_amount]" if model.explicit_effects else "subject_L" %}
matrix[Q, Q] subject_L = {{ cholesky(model.effects.scale) }};  // Cholesky factor of the effects' covariance
{% if model.integrated_effects %}
// Integrate out each subject's normal effects{{ " on the amount" if model.masked }}
matrix[J, cols(ZZ)] certainty = add_precision(information, {{ L }});  // posterior precisions
matrix[J, cols(ZZ)] root = cholesky_rows(certainty, {{ effects }});  // their Cholesky factors
matrix[J, {{ effects }}] pull = forward_rows(root, score);  // root' times the posterior means
target += 0.5 * dot_self(to_vector(pull)) - log_det_rows(root, {{ effects }})
- J * sum(log(diagonal({{ L }})));
{% endif %}
{% if model.integrated_effects and model.explicit_effects %}
// Effects on the amount, from their posterior given the amounts; then the others, given those
matrix[J, Q_amount] on_amount = backward_rows(root, pull + subject_z[:, 1:Q_amount]);
matrix[J, Q] effect = append_col(mdivide_left_tri_low({{ L }}, on_amount')',
subject_z[:, (Q_amount + 1):Q]) * subject_L';  // all of a subject's effects
{% elif model.effects_reach_explicit %}
matrix[J, Q] effect = {{ "backward_rows(root, pull + subject_z)" if model.integrated_effects else "subject_z * subject_L'" }};  // each subject's effects
{% endif %}
{% if model.integrated_effects and model.explicit_effects %}
log_odds += rows_dot_product(Z[:, (Q_amount + 1):Q], effect[subject, (Q_amount + 1):Q]);
{% elif model.explicit_effects %}
{{ model.explicit.predictor }} += rows_dot_product(Z, effect[subject]);
{% endif %}
{% endmacro %}
