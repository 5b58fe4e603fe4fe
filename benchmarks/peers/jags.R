# Rscript jags.R FOLDER SEED OUT.csv: the acupuncture model of Ghosh and Albert in JAGS, with
# the paper's priors, written as a WinBUGS user would. FOLDER holds the simulated visits.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(rjags))
load.module("glm", quiet = TRUE)
d <- read.csv(file.path(args[1], "simulated_visits.csv"))
arm <- match(d$arm, c("standard", "active", "sham"))
member <- diag(3)[arm, ]
X <- cbind(1, d$age - mean(d$age), member[, 2:3], d$day, member[, 2:3] * d$day)
B <- pmax(outer(d$day, seq(2, 12, 2), "-"), 0)
code <- "model {
  for (n in 1:N) {
    for (k in 1:2) {
      eta[n, k] <- inprod(X[n, ], beta[, k]) + inprod(B[n, ], u[, k]) + inprod(B[n, ], v[, arm[n], k])
                   + b[patient[n], k] + W[patient[n], day[n], k]
    }
    positive[n] ~ dbern(ilogit(eta[n, 1]))
  }
  for (m in 1:M) { amount[m] ~ dnorm(eta[row[m], 2], tau) }
  for (i in 1:J) {
    b[i, 1:2] ~ dmnorm(zero, subject_precision)
    W[i, 1, 1:2] <- zero
    for (t in 2:14) { W[i, t, 1:2] ~ dmnorm(W[i, t - 1, 1:2], walk_precision) }
  }
  for (k in 1:2) {
    for (p in 1:7) { beta[p, k] ~ dnorm(0, 0.001) }
    for (s in 1:6) {
      u[s, k] ~ dnorm(0, tau_u[k])
      for (a in 1:3) { v[s, a, k] ~ dnorm(0, tau_v[k]) }
    }
    tau_u[k] ~ dgamma(2.001, 1.001)
    tau_v[k] ~ dgamma(2.001, 1.001)
  }
  tau ~ dgamma(2.001, 1.001)
  sigma <- 1 / sqrt(tau)
  subject_precision ~ dwish(identity, 3)
  walk_precision ~ dwish(identity, 3)
  # Active minus standard in log odds on day 4
  effect_4 <- beta[3, 1] + 4 * beta[6, 1] + 2 * (v[1, 2, 1] - v[1, 1, 1])
}"
row <- which(d$volume > 0)
data <- list(N = nrow(d), M = length(row), J = max(d$patient), X = X, B = B, arm = arm, row = row,
             patient = d$patient, day = d$day, positive = as.integer(d$volume > 0),
             amount = log1p(d$volume[row]), zero = c(0, 0), identity = diag(2))
start <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = as.integer(args[2]))
model <- jags.model(textConnection(code), data, start, n.adapt = 500, quiet = TRUE)
update(model, 500, progress.bar = "none")
draws <- coda.samples(model, c("beta", "sigma", "effect_4"), 5000, progress.bar = "none")
write.csv(data.frame(chain = 1, as.matrix(draws)), args[3], row.names = FALSE)
