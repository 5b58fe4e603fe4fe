// The sum over rows of log_sum_exp. Unguarded is faster, and as exact while terms are moderate.
real sum_out_labels(matrix terms, int guarded) {
real total = 0;
if (guarded) {
for (j in 1:rows(terms)) {
total += log_sum_exp(terms[j]);
}
} else {
total = sum(log(exp(terms) * rep_vector(1, cols(terms))));
}
return total;
}
