# Rscript brms.R FOLDER SEED OUT.csv: a Gaussian multiple-membership model of BRIGHT's modules
# with mm(). FOLDER holds the tidy tables. The CPU time of compiling goes to OUT.csv.compile.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(brms))
if (!nzchar(system.file("include", "boost", package = "BH"))) {
  rstan::rstan_options(boost_lib = "/usr/include")  # Debian's BH points to the system's Boost
}
d <- read.csv(file.path(args[1], "visits.csv"))
a <- read.csv(file.path(args[1], "modules.csv"))
d$arm <- relevel(factor(d$arm), "uc")
attended <- split(a$module, factor(a$subject, unique(d$subject)))[as.character(d$subject)]
width <- max(lengths(attended))
d[paste0("g", 1:width)] <- t(sapply(attended, function(m) c(m, rep(1, width - length(m)))))
d$w <- t(sapply(attended, function(m) (1:width <= length(m)) / max(length(m), 1)))
members <- paste0("g", 1:width, collapse = ", ")
formula <- as.formula(sprintf(
  "bdi ~ arm * (month + I(month^2)) + (1 + month | subject) + (1 | mm(%s, weights = w, scale = FALSE))",
  members))
cpu <- function() sum(proc.time()[c(1, 2, 4, 5)])
before <- cpu()
compiled <- brm(formula, d, chains = 0, silent = 2)
writeLines(as.character(cpu() - before), paste0(args[3], ".compile"))
fit <- update(compiled, chains = 4, seed = as.integer(args[2]), recompile = FALSE, refresh = 0)
s <- as.data.frame(as_draws_df(fit))
b <- as.matrix(s[grep("^b_", names(s))])
out <- data.frame(chain = s$.chain, b, sigma = s$sigma)
for (t in c(3, 6)) out[[paste0("effect_", t)]] <- as.vector(b[, c(2, 5, 6)] %*% c(1, t, t^2))
write.csv(out, args[3], row.names = FALSE)
