// Solves root * x = b for each row's factor and each row of b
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
