// Coefficients whose posterior, given their penalties, is near standard normal in raw.
// Any information and score give the same posterior; good ones make it easy to sample.
vector whitened_lp(vector raw, matrix information, vector score, vector penalty) {
matrix[rows(raw), rows(raw)] root = cholesky_decompose(add_diag(information, penalty));
target += -sum(log(diagonal(root)));  // Jacobian
return mdivide_right_tri_low((mdivide_left_tri_low(root, score) + raw)', root)';
}
