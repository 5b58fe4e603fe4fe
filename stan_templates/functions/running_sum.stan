// A sum that is carried from row to row. Each row keeps the share kept[n] of the sum on the row
// before it, and adds x[n]. A share of 0 starts a new sum, as on a subject's first row.
vector running_sum(vector x, vector kept) {
vector[rows(x)] total = x;
for (n in 2:rows(x)) {
total[n] += kept[n] * total[n - 1];
}
return total;
}
