// The sum of the log determinants of many triangular n by n matrices, one packed in each row. For
// Cholesky factors, that is half the sum for the matrices that were factored.
real log_det_rows(matrix root, int n) {
real total = 0;
for (r in 1:n) {
total += sum(log(root[:, cell(r, r)]));
}
return total;
}
