// The log density of x, whose rows are independent normal vectors with mean 0 and covariance L *
// L'. It leaves out the constant in 2 * pi.
real normal_rows_lpdf(matrix x, matrix L) {
return -0.5 * dot_self(to_vector(mdivide_left_tri_low(L, x')))
- rows(x) * sum(log(diagonal(L)));
}
