// Forward substitution for many systems at once: row j of the result is the x that solves R * x =
// b, where R is the packed lower triangle in row j of `root`, and b is row j of `b`.
matrix forward_rows(matrix root, matrix b) {
matrix[rows(b), cols(b)] x;
for (r in 1:cols(b)) {
vector[rows(b)] rest = b[:, r];
for (c in 1:(r - 1)) {
rest -= root[:, cell(r, c)] .* x[:, c];
}
x[:, r] = rest ./ root[:, cell(r, r)];
}
return x;
}
