// Log weights of a truncated Dirichlet process (Sethuraman 1994; Ishwaran and James 2001). Atom k
// takes the share v[k] of the weight that is left, and the last atom takes the rest. v = 1 -
// stick^(1 / concentration), which is beta(1, concentration) if `stick` is uniform.
vector stick_breaking(vector stick, real concentration) {
vector[rows(stick)] log_left = log(stick) / concentration;  // log(1 - v)
return append_row(log1m_exp(log_left), 0) + append_row(0, cumulative_sum(log_left));
}
