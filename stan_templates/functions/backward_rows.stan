// Back substitution for many systems at once: row j of the result is the x that solves R' * x =
// b, where R is the packed lower triangle in row j of `root`, and b is row j of `b`.
matrix backward_rows(matrix root, matrix b) {
matrix[rows(b), cols(b)] x;
for (i in 1:cols(b)) {
int c = cols(b) + 1 - i;
vector[rows(b)] rest = b[:, c];
for (r in (c + 1):cols(b)) {
rest -= root[:, cell(r, c)] .* x[:, r];
}
x[:, c] = rest ./ root[:, cell(c, c)];
}
return x;
}
