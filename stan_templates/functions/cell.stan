// Where entry (r, c), c <= r, lies when a lower triangle is packed row by row
int cell(int r, int c) {
return (r * (r - 1)) %/% 2 + c;
}
