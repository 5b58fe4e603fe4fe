{#- A part whose subject effects and path cannot be integrated out. -#}
{% from "macros.stan" import sd_of %}

{% macro path(model) %}
{% if model.coupled %}
// The path of the log odds, given what the amounts say of the path that it is correlated with
vector[N] tie = path_corr[2, 1] * path_sd[1] * path_reach;  // covariance with each rotated residual
{% if model.integrated_effects and not model.clusters %}
// The subject's effects on the amount leave less residual for the path to explain
weighted -= precision .* rows_dot_product(Z_seen, effect[subject{{ ", 1:Q_amount" if model.explicit_effects }}]);
{% endif %}
vector[N] steps = tie .* weighted + sqrt(1 - square(tie) .* precision) .* path_z;  // mean plus noise
log_odds += path_sd[2] * block_times(path_basis, steps, subject_start);
{% else %}
// Each subject's path
{{ model.explicit.predictor }} += {{ sd_of(model.paths.scale, model.paths.column(model.explicit)) }} * block_times(path_basis, path_z, subject_start);
{% endif %}
{% endmacro %}

{% macro likelihood(model) %}
// Likelihood{{ " of being above zero" if model.masked }}
{{ section(model.explicit, "density", "", model.explicit.predictor) | statement }}
{% endmacro %}
