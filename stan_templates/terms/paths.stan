{% from "macros.stan" import scaled %}

{% macro data(term) %}
{% set model = design.likelihood %}
// A Brownian path for each subject, zero at the first visit (Ghosh and Albert 2007, equation 6)
int<lower=1> most_visits;  // of any subject
{% if model.integrated_path %}
matrix[N, most_visits] path_rotation;  // a block for each subject: the eigenvectors of the path's covariance
vector<lower=0>[N] path_reach;  // the square roots of its eigenvalues, at a path SD of one
{% endif %}
{% if model.explicit_path %}
matrix[N, most_visits] path_basis;  // a block for each subject, which turns standard normals into a path
{% endif %}
{% endmacro %}

{% macro plain_data(term) %}
vector<lower=0>[N] elapsed;  // time since the subject's last row, or since their first visit
{% endmacro %}

{% macro plain_parameters(term) %}
matrix[N, {{ term.parts | length }}] step_z;  // standardised steps{{ ": amount, then positive" if term.scale.size }}
{% endmacro %}

{% macro plain_transformed(term) %}
// Brownian paths: sums of normal steps, whose variance grows with the time elapsed
matrix[N, {{ term.parts | length }}] path = diag_pre_multiply(sqrt(elapsed), {{ scaled(term.scale, "step_z") }});
for (j in 1:J) {
for (n in (first[j] + 1):last[j]) {
path[n] = path[n] + path[n - 1];
}
}
{% endmacro %}

{% macro plain_priors(term) %}
to_vector(step_z) ~ std_normal();
{% endmacro %}

{% macro plain_term(term, part) %}
path[:, {{ term.column(part) + 1 }}]
{% endmacro %}
