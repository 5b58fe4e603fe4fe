// The log density of an SD whose precision, 1 / sd^2, is gamma(shape, rate). It includes the
// Jacobian of that change of variable, and leaves out the terms that do not depend on sd.
real gamma_precision_lpdf(real sd, real shape, real rate) {
return -(2 * shape + 1) * log(sd) - rate / square(sd);
}
