// The summed log determinants of those factors
real log_det_rows(matrix root, int n) {
real total = 0;
for (r in 1:n) {
total += sum(log(root[:, cell(r, r)]));
}
return total;
}
