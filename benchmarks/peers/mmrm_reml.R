# Rscript mmrm_reml.R FILE.csv: the unstructured MMRM of mmrm_and_counts.py, by REML in the package
# mmrm. It prints the last visit's effect and its standard error.
suppressMessages(library(mmrm))
d <- na.omit(read.csv(commandArgs(trailingOnly = TRUE)[1]))
d[c("id", "arm", "visit")] <- lapply(d[c("id", "arm", "visit")], factor)
fit <- mmrm(y ~ base + arm * visit + us(visit | id), d)
last <- names(coef(fit)) %in% c("armdrug", paste0("armdrug:visit", tail(levels(d$visit), 1)))
effect <- df_1d(fit, as.numeric(last))
cat("mmrm", format(packageVersion("mmrm")), "effect", effect$est, "se", effect$se, "\n")
