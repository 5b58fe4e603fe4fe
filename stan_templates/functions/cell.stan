// The place of entry (r, c), with c <= r, in a packed matrix. A symmetric or triangular matrix is
// "packed" by listing its lower triangle row by row: (1, 1), (2, 1), (2, 2), (3, 1) and so on.
int cell(int r, int c) {
return (r * (r - 1)) %/% 2 + c;
}
