// The log density of SDs and a correlation matrix whose precision matrix is Wishart(df, scale *
// I), with the Jacobian and without constants. `corr` is the correlations' Cholesky factor. The
// density is that of the matrix itself, so use it together with corr ~ lkj_corr_cholesky(1).
real wishart_precision_lpdf(vector sd, matrix corr, real df, real scale) {
int n = rows(sd);
matrix[n, n] L = diag_pre_multiply(sd, corr);
return n * sum(log(sd)) - (df + n + 1) * sum(log(diagonal(L)))
- dot_self(to_vector(mdivide_left_tri_low(L, identity_matrix(n)))) / (2 * scale);
}
