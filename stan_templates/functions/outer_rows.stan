// The outer product z * z' of each row z of x, packed into the same row of the result.
matrix outer_rows(matrix x) {
matrix[rows(x), (cols(x) * (cols(x) + 1)) %/% 2] products;
for (r in 1:cols(x)) {
for (c in 1:r) {
products[:, cell(r, c)] = x[:, r] .* x[:, c];
}
}
return products;
}
