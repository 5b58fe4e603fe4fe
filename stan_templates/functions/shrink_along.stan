// x, with its part along each of some orthonormal directions multiplied by a factor
vector shrink_along(vector x, matrix directions, vector factor) {
return x + directions * ((factor - 1) .* (x' * directions)');
}
