// Adds the inverse of L * L' to the packed matrix in each row
matrix add_precision(matrix information, matrix L) {
matrix[rows(L), rows(L)] inverse_L = mdivide_left_tri_low(L, identity_matrix(rows(L)));
return information + rep_matrix(packed(crossprod(inverse_L)), rows(information));
}
