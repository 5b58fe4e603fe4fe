// Posterior precisions: each row of `information` is a packed matrix, and gets the prior
// precision added to it. L is the Cholesky factor of the prior covariance, L * L'.
matrix add_precision(matrix information, matrix L) {
matrix[rows(L), rows(L)] inverse_L = mdivide_left_tri_low(L, identity_matrix(rows(L)));
return information + rep_matrix(packed(crossprod(inverse_L)), rows(information));
}
