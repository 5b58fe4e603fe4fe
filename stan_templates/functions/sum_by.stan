// Sums of consecutive runs of x, such as each subject's rows. Run j has the entries start[j] to
// start[j + 1] - 1, and an empty run sums to 0.
vector sum_by(vector x, array[] int start) {
int n = size(start) - 1;
vector[start[n + 1]] total = append_row(0, cumulative_sum(x));
return total[start[2:(n + 1)]] - total[start[1:n]];
}
