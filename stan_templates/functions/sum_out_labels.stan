// The sum over rows of log_sum_exp. Unguarded is faster, and as exact while terms are moderate.
real sum_out_labels(matrix terms, int guarded) {
real total = 0;
if (guarded) {
vector[rows(terms)] so_far = terms[:, 1];
for (k in 2:cols(terms)) {
so_far = log_sum_exp(so_far, terms[:, k]);
}
total = sum(so_far);
} else {
total = sum(log(exp(terms) * rep_vector(1, cols(terms))));
}
return total;
}
