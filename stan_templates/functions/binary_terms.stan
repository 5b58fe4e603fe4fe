// Bernoulli log likelihoods, with a row for each subject and a column for each cluster. left *
// right holds the log odds of what was observed, with a row for each row of data, and the first
// row of `right` is all 1. visit_row[v, j] is the row of subject j's visit v, or rows(left) + 1
// if there is none. Logs are slow, so one is taken for a product of seven visits.
matrix binary_terms(matrix left, matrix right, array[,] int visit_row) {
// size() is a long in C++, which min() cannot mix with an int, so it goes into an int first
int visits = size(visit_row);
int n = size(visit_row[1]);
// The added row stands for a missing visit. At log odds of 50 its probability rounds to 1.
matrix[rows(left) + 1, cols(left)] against
= -append_row(left, append_col(50, rep_row_vector(0, cols(left) - 1)));
matrix[n, cols(right)] terms = rep_matrix(0, n, cols(right));
for (batch in 0:((visits - 1) %/% 7)) {
// One over the probability of these visits' outcomes
matrix[n, cols(right)] product = 1 + exp(against[visit_row[7 * batch + 1]] * right);
for (v in (7 * batch + 2):min(7 * (batch + 1), visits)) {
product .*= 1 + exp(against[visit_row[v]] * right);
}
terms -= log(product);
}
return terms;
}
