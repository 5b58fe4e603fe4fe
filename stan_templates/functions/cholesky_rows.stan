// Cholesky factors of many small matrices at once. Each row of A is a packed positive definite n
// by n matrix, and the same row of the result is its lower triangular factor, packed.
matrix cholesky_rows(matrix A, int n) {
matrix[rows(A), cols(A)] root;
for (r in 1:n) {
for (c in 1:r) {
vector[rows(A)] rest = A[:, cell(r, c)];
for (k in 1:(c - 1)) {
rest -= root[:, cell(r, k)] .* root[:, cell(c, k)];
}
root[:, cell(r, c)] = c < r ? rest ./ root[:, cell(c, c)] : sqrt(rest);
}
}
return root;
}
