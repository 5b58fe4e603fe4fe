// Atoms that are centred where data would pin them down, and non-centred elsewhere.
// Any information that does not depend on raw gives the same posterior.
matrix partly_centred_lp(matrix raw, matrix information, matrix L) {
matrix[rows(raw), (cols(raw) * (cols(raw) + 1)) %/% 2] precision = add_precision(information, L);
matrix[rows(raw), (cols(raw) * (cols(raw) + 1)) %/% 2] root = cholesky_rows(precision, cols(raw));
target += -log_det_rows(root, cols(raw));  // Jacobian
return backward_rows(root, raw);
}
