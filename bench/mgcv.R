# Fits one mgcv model to a table of cells, and writes its log rates and then the seconds that the fit took.
# Arguments: the table, the output file, the right-hand side of the formula, the number of threads.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(arguments[1])
cells$area <- factor(cells$area)
formula <- as.formula(paste("deaths ~ offset(log(exposure)) +", arguments[3]))
exposed <- cells[cells$exposure > 0, ]
threads <- as.integer(arguments[4])
timing <- system.time(fit <- bam(formula, family = poisson, data = exposed, discrete = TRUE, nthreads = threads))
seconds <- timing[["elapsed"]]
cells$exposure <- 1
writeBin(c(as.vector(predict(fit, cells)), seconds), arguments[2])
