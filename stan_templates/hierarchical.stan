// Written by stanmm.
// Study effects around common means. Each study enters as its estimates and their covariance,
// and the studies' own effects are integrated out.
data {
  int<lower=1> P;                               // coefficients
  int<lower=1> M;                               // estimates, over all studies
  vector[M] estimate;                           // posterior means from the studies alone
  matrix[M, M] covariance;                      // their covariance, block diagonal by study
  array[M] int<lower=1, upper=P> coefficient;   // the coefficient that each one estimates
  vector[P] common_guess;                       // centres of the normal priors on the means
  vector<lower=0>[P] common_scale;              // their SDs
  vector<lower=0>[P] between_scale;             // half-normal priors on the SDs between studies
}
parameters {
  vector<lower=0>[P] between;                   // SD of each coefficient between studies
}
model {
  // Covariance of the estimates with the common means integrated out as well
  matrix[M, M] marginal = add_diag(covariance, square(between[coefficient]));
  matrix[M, P] loading = diag_matrix(common_scale)[coefficient];
  between ~ normal(0, between_scale);
  estimate ~ multi_normal(common_guess[coefficient], marginal + tcrossprod(loading));
}
