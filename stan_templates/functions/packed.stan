// A square matrix in packed form: its lower triangle, listed row by row.
row_vector packed(matrix A) {
row_vector[(rows(A) * (rows(A) + 1)) %/% 2] entries;
for (r in 1:rows(A)) {
entries[cell(r, 1):cell(r, r)] = A[r, 1:r];
}
return entries;
}
