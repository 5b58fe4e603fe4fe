# Rscript mmrm.R FOLDER SEED OUT.csv: the antidepressant trial's MMRM in brms 2.19 or later.
# The CPU time of compiling goes to OUT.csv.compile, and that of sampling to OUT.csv.sampling.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(brms))
if (!nzchar(system.file("include", "boost", package = "BH"))) {
  rstan::rstan_options(boost_lib = "/usr/include")  # Debian's BH points to the system's Boost
}
d <- read.csv(file.path(args[1], "antidepressant.csv"))
d$arm <- relevel(factor(d$arm), "placebo")
d$visit <- factor(d$week)
formula <- bf(change ~ visit * (baseline + arm) + unstr(time = visit, gr = patient), sigma ~ 0 + visit)
cpu <- function() sum(proc.time()[c(1, 2, 4, 5)])
before <- cpu()
compiled <- brm(formula, d, chains = 0, silent = 2)
writeLines(as.character(cpu() - before), paste0(args[3], ".compile"))
before <- cpu()
fit <- update(compiled, chains = 4, seed = as.integer(args[2]), recompile = FALSE, refresh = 0)
writeLines(as.character(cpu() - before), paste0(args[3], ".sampling"))
s <- as.data.frame(as_draws_df(fit))
out <- data.frame(chain = s$.chain, s[grep("^b_", names(s))], effect_1 = s$b_armdrug)
for (week in c(2, 4, 6)) {
  out[[paste0("effect_", week)]] <- s$b_armdrug + s[[sprintf("b_visit%d:armdrug", week)]]
}
write.csv(out, args[3], row.names = FALSE)
