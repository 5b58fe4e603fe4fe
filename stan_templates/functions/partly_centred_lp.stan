// Atoms that are centred where data would pin them down, and non-centred elsewhere.
// Any information gives the same posterior.
matrix partly_centred_lp(matrix raw, matrix information, matrix L) {
matrix[rows(raw), cols(information)] precision = add_precision(information, L);
matrix[rows(raw), cols(information)] root = cholesky_rows(precision, cols(raw));
target += -log_det_rows(root, cols(raw));  // Jacobian
return backward_rows(root, raw);
}
