// Sums of consecutive runs of the rows of x: sum_by, applied to each column.
matrix sum_rows_by(matrix x, array[] int start) {
matrix[size(start) - 1, cols(x)] sums;
for (c in 1:cols(x)) {
sums[:, c] = sum_by(x[:, c], start);
}
return sums;
}
