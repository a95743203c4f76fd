# Time one of R's fitters on the samples in a CSV file. Prints CPU seconds, then each log-likelihood.
# Usage: Rscript peer.R PEER SAMPLES.csv START.csv|STARTS TOLERANCE FAMILY TRIALS
arguments <- commandArgs(trailingOnly = TRUE)
package <- switch(arguments[1], mixtools = "mixtools", glm.nb = "MASS", "flexmix")
suppressMessages(library(package, character.only = TRUE))
rows <- read.csv(arguments[2])
samples <- split(rows[-(1:2)], rows$sample)
group <- rows$group[rows$sample == 0]
searching <- !endsWith(arguments[3], ".csv")
if (!searching) {
  start <- as.matrix(read.csv(arguments[3]))
  weights <- start[, 1]
  deviations <- start[, 2]
  coefficients <- t(start[, -(1:2)])
}
tolerance <- as.numeric(arguments[4])
family <- arguments[5]
trials <- as.numeric(arguments[6])

start_memberships <- function(sample) {
  lines <- cbind(1, as.matrix(sample[-1])) %*% coefficients
  joint <- sapply(seq_along(weights), function(j) {
    log(weights[j]) + switch(family,
      gaussian = dnorm(sample$y, lines[, j], deviations[j], log = TRUE),
      poisson = dpois(sample$y, exp(lines[, j]), log = TRUE),
      binomial = dbinom(sample$y, trials, plogis(lines[, j]), log = TRUE)
    )
  })
  joint <- apply(joint, 2, function(column) ave(column, group, FUN = sum))
  memberships <- exp(joint - do.call(pmax, as.data.frame(joint)))
  memberships / rowSums(memberships)
}

# flexmix starts from memberships, and its tolerance is relative to the log-likelihood.
control <- list(tolerance = tolerance / (2 * length(group)), iter.max = 200, minprior = 0)

by_flexmix <- function(sample) {
  formula <- reformulate(names(sample)[-1], if (family == "binomial") "cbind(y, trials - y)" else "y")
  model <- FLXMRglm(family = family)
  if (searching) {
    starts <- as.numeric(arguments[3])
    return(function() {
      stepFlexmix(formula, data = sample, k = 2, nrep = starts, control = control)@logLik
    })
  }
  memberships <- start_memberships(sample)
  function() {
    flexmix(formula, data = sample, cluster = memberships, model = model, control = control)@logLik
  }
}

by_mixtools <- function(sample) {
  x <- as.matrix(sample[-1])
  function() {
    regmixEM(sample$y, x, weights, coefficients, deviations, epsilon = tolerance, maxit = 200)$loglik
  }
}

by_glm.nb <- function(sample) {
  function() glm.nb(y ~ ., data = sample)$twologlik / 2
}

by_FLXMRlmm <- function(sample) {
  model <- FLXMRlmm(reformulate(names(sample)[-1], "y"), random = ~1)
  memberships <- start_memberships(sample)
  sample$group <- group
  function() {
    flexmix(. ~ . | group, sample, cluster = memberships, model = model, control = control)@logLik
  }
}

by_FLXMRglmnet <- function(sample) {
  # One random start and its own tolerance. Fixed folds let it converge.
  model <- FLXMRglmnet(foldid = rep_len(1:10, nrow(sample)), adaptive = TRUE)
  function() flexmix(reformulate(names(sample)[-1], "y"), sample, k = 2, model = model)@logLik
}

fits <- lapply(samples, get(paste0("by_", arguments[1])))
set.seed(1)
sink(nullfile())
if (length(fits) > 1) fits[[1]]()
time <- system.time(reached <- sapply(fits, function(fit) fit()))
sink()
cat(sprintf("%.12g", c(time[["user.self"]] + time[["sys.self"]], reached)))
