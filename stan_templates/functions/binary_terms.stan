// Each subject's sum of log_inv_logit(left * right) over its rows. Multiplying the inverse
// probabilities of up to seven visits before taking a log saves most of the time.
matrix binary_terms(matrix left, matrix right, array[,] int visit_row) {
// size() is a long in C++, which min() cannot mix with an int, so it goes into an int first
int visits = size(visit_row);
int n = size(visit_row[1]);
// The added row stands for a visit that a subject does not have: its probability is 1
matrix[rows(left) + 1, cols(left)] against
= -append_row(left, append_col(50, rep_row_vector(0, cols(left) - 1)));
matrix[n, cols(right)] terms = rep_matrix(0, n, cols(right));
for (batch in 0:((visits - 1) %/% 7)) {
matrix[n, cols(right)] product = 1 + exp(against[visit_row[7 * batch + 1]] * right);
for (v in (7 * batch + 2):min(7 * (batch + 1), visits)) {
product += product .* exp(against[visit_row[v]] * right);
}
terms -= log(product);
}
return terms;
}
