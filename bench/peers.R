# Fits the model of bench/speed/peers.py by REML, with standard errors.
# Arguments: a folder that holds the inputs, "mgcv" or "TMB", and the number of runs.
# Writes the log rates, the five standard deviations, and the seconds of each run.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
cells <- read.csv("cells.csv")
K <- lapply(c(age = "age", year = "year", area = "space"), function(name) {
  penalty <- as.matrix(read.table(paste0(name, ".txt")))
  dimnames(penalty) <- rep(list(seq_len(nrow(penalty)) - 1), 2)
  penalty
})

with_mgcv <- function() {
  for (name in names(K)) cells[[name]] <- factor(cells[[name]])
  cells$place <- cells$area
  fit <- mgcv::bam(
    deaths ~ offset(log_exposure) + s(age, bs = "mrf", xt = list(penalty = K$age)) +
      s(year, bs = "mrf", xt = list(penalty = K$year)) + s(area, bs = "mrf", xt = list(penalty = K$area)) +
      s(place, bs = "re") + s(place, by = time, bs = "re"),
    family = poisson, data = cells, discrete = TRUE
  )
  predicted <- predict(fit, cells, se.fit = TRUE)
  c(predicted$fit - cells$log_exposure, (fit$sp / sapply(fit$smooth, `[[`, "S.scale"))^-0.5)
}

with_tmb <- function() {
  sparse <- lapply(K, function(penalty) as(Matrix::Matrix(unname(penalty), sparse = TRUE), "generalMatrix"))
  zeros <- lapply(K, function(penalty) numeric(nrow(penalty)))
  effects <- list(by_age = zeros$age + log(sum(cells$deaths) / sum(exp(cells$log_exposure))), by_year = zeros$year,
                  by_space = zeros$area, level = zeros$area, slope = zeros$area)
  model <- TMB::MakeADFun(
    c(cells, K_age = sparse$age, K_year = sparse$year, K_space = sparse$area),
    c(effects, list(log_lambda = log(scan("start.txt", quiet = TRUE)))),
    map = lapply(effects[c("by_year", "by_space")], function(effect) factor(c(NA, seq_along(effect[-1])))),
    random = names(effects), DLL = "peers", silent = TRUE
  )
  best <- nlminb(model$par, model$fn, model$gr)
  stopifnot(best$convergence == 0)
  TMB::sdreport(model, ignore.parm.uncertainty = TRUE)
  c(model$report(model$env$last.par.best)$log_mean - cells$log_exposure, exp(-best$par / 2))
}

invisible(loadNamespace(arguments[2]))
if (arguments[2] == "TMB") {
  TMB::compile("peers.cpp", framework = "TMBad")
  dyn.load(TMB::dynlib("peers"))
}
seconds <- c()
for (run in seq_len(as.integer(arguments[3]))) {
  seconds[run] <- system.time(result <- if (arguments[2] == "TMB") with_tmb() else with_mgcv())[["elapsed"]]
}
writeBin(as.vector(c(result, seconds)), "result")
