// Log weights of a truncated Dirichlet process, from uniform variables
vector stick_breaking(vector stick, real concentration) {
vector[rows(stick)] log_left = log(stick) / concentration;  // log(1 - v), v ~ beta(1, concentration)
return append_row(log1m_exp(log_left), 0) + append_row(0, cumulative_sum(log_left));
}
