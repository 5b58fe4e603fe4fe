{#- Normal subject effects (Laird and Ware 1982; Ghosh and Albert 2007, equations 3 to 5).

    Effects on a Gaussian part are integrated out in closed form, from the `score` and
    `information` that likelihood/integrated.stan or terms/residual.stan has declared. Effects on
    any other part stay as parameters. stanmm/likelihood repeats the calculation in NumPy, to draw
    the integrated effects back.

    `integrated_effects`: some effects act on the Gaussian part. `explicit_effects`: some act on the
    other part. `effects_reach_explicit`: that part depends on b, either for that reason or because
    the two parts' Brownian paths are correlated. -#}
{% from "macros.stan" import cholesky %}
{% from "likelihood/integrated.stan" import count %}

{% macro likelihood(model) %}
{% set effects = count(model) %}
{% set L = "subject_L[1:Q_amount, 1:Q_amount]" if model.explicit_effects else "subject_L" %}
// A subject's effects b are normal, with mean 0 and covariance Sigma = subject_L * subject_L'
matrix[Q, Q] subject_L = {{ cholesky(model.effects.scale) }};
{% if model.integrated_effects %}
// Integrate out the effects{{ " on the amount" if model.masked }} (Laird and Ware 1982). Completing the square in b
// shows that, given the Gaussian outcomes, b is normal with precision H and mean H^-1 * score.
// Each matrix below has a row for each subject.
// The posterior precision H = information + Sigma^-1, packed
matrix[J, cols(ZZ)] posterior_precision = add_precision(information, {{ L }});
// Its lower triangular Cholesky factor C, so that H = C * C'
matrix[J, cols(ZZ)] precision_root = cholesky_rows(posterior_precision, {{ effects }});
// The whitened score w = C^-1 * score, so that w' * w = score' * H^-1 * score
matrix[J, {{ effects }}] whitened_score = forward_rows(precision_root, score);
// The integral over b multiplies a subject's likelihood by exp(w' * w / 2) / sqrt(|H| |Sigma|)
target += 0.5 * dot_self(to_vector(whitened_score)) - log_det_rows(precision_root, {{ effects }})
- J * sum(log(diagonal({{ L }})));
{% endif %}
{% if model.integrated_effects and model.effects_reach_explicit %}
// The log odds depend on b too, and p(amounts, b) = p(amounts) * p(b | amounts). The first factor
// is now in the target. The second is normal with mean H^-1 * score and precision H, so we set
// b = C'^-1 * (w + z), where the parameter z is standard normal.
{% endif %}
{% if model.integrated_effects and model.explicit_effects %}
matrix[J, Q_amount] amount_effect = backward_rows(precision_root, whitened_score + subject_z[:, 1:Q_amount]);
// The effects on the log odds follow their prior given those on the amount. So standardise
// the latter, append new standard normals, and multiply by the prior's Cholesky factor.
matrix[J, Q] effect = append_col(mdivide_left_tri_low({{ L }}, amount_effect')',
subject_z[:, (Q_amount + 1):Q]) * subject_L';
{% elif model.effects_reach_explicit %}
matrix[J, Q] effect = {{ "backward_rows(precision_root, whitened_score + subject_z)" if model.integrated_effects else "subject_z * subject_L'" }};  // each subject's b
{% endif %}
{% if model.integrated_effects and model.explicit_effects %}
log_odds += rows_dot_product(Z[:, (Q_amount + 1):Q], effect[subject, (Q_amount + 1):Q]);
{% elif model.explicit_effects %}
{{ model.explicit.predictor }} += rows_dot_product(Z, effect[subject]);
{% endif %}
{% endmacro %}
