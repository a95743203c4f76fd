# Time one R package on the samples in a CSV file. Prints CPU seconds, then each log-likelihood.
# Usage: Rscript peer.R flexmix|mixtools SAMPLES.csv START.csv TOLERANCE
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[1], character.only = TRUE))
rows <- read.csv(arguments[2])
samples <- split(rows[-1], rows$sample)
start <- as.matrix(read.csv(arguments[3]))
weights <- start[, 1]
deviations <- start[, 2]
coefficients <- t(start[, -(1:2)])
tolerance <- as.numeric(arguments[4])

by_flexmix <- function(sample) {
  # flexmix starts from memberships, and its tolerance is relative to the log-likelihood.
  means <- cbind(1, as.matrix(sample[-1])) %*% coefficients
  joint <- sapply(seq_along(weights), function(j) {
    log(weights[j]) + dnorm(sample$y, means[, j], deviations[j], log = TRUE)
  })
  memberships <- exp(joint - do.call(pmax, as.data.frame(joint)))
  memberships <- memberships / rowSums(memberships)
  control <- list(tolerance = tolerance / (2 * nrow(sample)), iter.max = 200, minprior = 0)
  function() flexmix(y ~ ., data = sample, cluster = memberships, control = control)@logLik
}

by_mixtools <- function(sample) {
  x <- as.matrix(sample[-1])
  function() {
    regmixEM(sample$y, x, weights, coefficients, deviations, epsilon = tolerance, maxit = 200)$loglik
  }
}

fits <- lapply(samples, get(paste0("by_", arguments[1])))
sink(nullfile())
if (length(fits) > 1) fits[[1]]()
time <- system.time(reached <- sapply(fits, function(fit) fit()))
sink()
cat(sprintf("%.12g", c(time[["user.self"]] + time[["sys.self"]], reached)))
