// A mixture's log likelihood: the sum of log_sum_exp over the rows of `terms`, which has a row
// for each subject and a column for each cluster. With guarded = 0 it takes plain exponentials.
// That is faster and just as exact, unless a row's largest term is beyond about 700 in size.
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
