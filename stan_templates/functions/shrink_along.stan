// x with its projection on column r of `directions` multiplied by factor[r]. The columns must be
// orthonormal. The rest of x is unchanged, so the log Jacobian is sum(log(factor)).
vector shrink_along(vector x, matrix directions, vector factor) {
return x + directions * ((factor - 1) .* (x' * directions)');
}
