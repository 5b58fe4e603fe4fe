// A block-diagonal matrix times x. The square blocks are stacked in `blocks`, each starting in
// column 1, and block j has the rows start[j] to start[j + 1] - 1. A block may be empty.
vector block_times(matrix blocks, vector x, array[] int start) {
vector[rows(blocks)] product;
vector[rows(blocks)] whole = x;  // a copy, so that an inlined call evaluates x only once
for (j in 1:(size(start) - 1)) {
int n = start[j + 1] - start[j];
if (n > 0) {
product[start[j]:(start[j + 1] - 1)] 
= block(blocks, start[j], 1, n, n) * segment(whole, start[j], n);
}
}
return product;
}
