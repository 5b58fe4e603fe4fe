# Rscript growcurves.R CASE SEED OUT.csv: one BRIGHT model at the 2014 paper's settings.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(growcurves))
set.seed(as.integer(args[2]))
name <- if (args[1] == "bright_car_modules") "datbrghtmodterms" else "datbrghtterms"
data(list = name)
d <- get(name)
shared <- list(y = d$y, subject = d$subject, trt = d$trt, time = d$time, n.random = 3,
               n.fix_degree = 2, n.iter = 40000, n.burn = 15000, n.thin = 10, plot.out = FALSE)
fit <- switch(args[1],
  bright_lgm = do.call(dpgrow, c(shared, option = "lgm")),
  bright_dp = do.call(dpgrow, c(shared, option = "dp")),
  do.call(dpgrowmm, c(shared, list(Omega = d$Omega_mat, group = d$group_mat, option = "mmcar",
                                   subj.aff = d$subj.aff_mat, W.subj.aff = d$W.subj.aff_mat))))
s <- unclass(fit)
b <- as.matrix(s$Beta)  # time, time^2, arm, arm by time, arm by time^2
out <- data.frame(chain = 1, intercept = as.vector(s$Alpha), b, sigma = as.vector(s$Tau.e)^-0.5)
for (t in c(3, 6)) out[[paste0("effect_", t)]] <- as.vector(b[, 3:5] %*% c(1, t, t^2))
# The population means of the subject effects, which stanmm reports in the fixed effects.
subjects <- length(unique(d$subject))
raw <- cbind(as.vector(s$Alpha), b[, 1:2])
for (q in 1:3) {
  columns <- (q - 1) * subjects + seq_len(subjects)
  out[[paste0("population_", q)]] <- raw[, q] + rowMeans(as.matrix(s$B)[, columns])
}
write.csv(out, args[3], row.names = FALSE)
