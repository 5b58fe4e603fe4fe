// Rows of x are independent normals with mean 0 and covariance L * L'
real normal_rows_lpdf(matrix x, matrix L) {
return -0.5 * dot_self(to_vector(mdivide_left_tri_low(L, x')))
- rows(x) * sum(log(diagonal(L)));
}
