// The density of an SD whose precision, 1 / sd^2, is gamma(shape, rate)
real gamma_precision_lpdf(real sd, real shape, real rate) {
return -(2 * shape + 1) * log(sd) - rate / square(sd);
}
