// A block-diagonal matrix times x; the square blocks are stacked, each flush left
vector block_times(matrix blocks, vector x, array[] int start) {
vector[rows(blocks)] product;
vector[rows(blocks)] whole = x;  // evaluated once, even where the call is inlined
for (j in 1:(size(start) - 1)) {
int n = start[j + 1] - start[j];
if (n > 0) {
product[start[j]:(start[j + 1] - 1)] 
= block(blocks, start[j], 1, n, n) * segment(whole, start[j], n);
}
}
return product;
}
