// Coefficients whose posterior, given their penalties, is near standard normal in raw.
// Any information and score give the same posterior; good ones make it easy to sample.
vector whitened_lp(vector raw, matrix information, vector score, vector penalty) {
matrix[rows(raw), rows(raw)] precision = add_diag(information, penalty);
matrix[rows(raw), rows(raw)] root = cholesky_decompose(precision);
target += -sum(log(diagonal(root)));  // Jacobian
return mdivide_left_spd(precision, score + root * raw);
}
