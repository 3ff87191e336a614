# Prints the values in glmnet.json:  Rscript glmnet.R FILE
# FILE is the table that `python test_from_glmnet.py FILE` writes.
options(warn = 1)
suppressMessages({library(survival); library(glmnet)})
rows <- read.csv(commandArgs(TRUE)[1])
X <- as.matrix(rows[, 1:6])
tight <- list(thresh = 1e-16, maxit = 1e7)
numbers <- function(x) paste0("[", paste(sprintf("%.10g", x), collapse = ", "), "]")
entries <- c(sprintf('"version": "glmnet %s"', packageVersion("glmnet")))
keep <- function(name, x) entries <<- c(entries, sprintf('"%s": %s', name, numbers(x)))

# The coefficients at lambda = 0.05, and then any intercepts.
fit <- function(name, y, ...) {
  found <- glmnet(X, y, lambda = c(0.5, 0.05), control = tight, ...)
  beta <- if (is.list(found$beta)) sapply(found$beta, function(b) b[, 2]) else found$beta[, 2]
  keep(name, c(beta, if (is.matrix(found$a0)) found$a0[, 2] else found$a0[2]))
}
fit("binomial", rows$binary, family = "binomial")
fit("elastic net", rows$binary, family = "binomial", alpha = 0.25, penalty.factor = c(0, 1, 1, 2, 1, 3), lower.limits = 0)
fit("exclude", rows$binary, family = "binomial", penalty.factor = c(0, 1, 1, 2, 1, 3), exclude = 4)
fit("ridge", rows$binary, family = "binomial", alpha = 0)
fit("limits", rows$real, lower.limits = -(1:6) / 20, upper.limits = (6:1) / 20)
for (intercept in c(TRUE, FALSE)) {
  fit(paste("gaussian", intercept), rows$real, alpha = 0.3, weights = rows$w, offset = rows$o, intercept = intercept)
}
fit("poisson", rows$count, family = "poisson", weights = rows$w, offset = rows$o)
fit("mgaussian", cbind(rows$real, rows$count, rows$time), family = "mgaussian", weights = rows$w)
fit("grouped", rows$class, family = "multinomial", type.multinomial = "grouped")
for (ties in c("breslow", "efron")) {
  y <- stratifySurv(Surv(rows$time * 0, rows$time, rows$event), rows$binary)
  fit(ties, y, family = "cox", cox.ties = ties)
}

# The places of lambda.min and lambda.1se from 0, and then the standard errors, on folds of unequal weight.
choose <- function(family, y, ...) {
  grid <- exp(seq(log(0.5), log(0.002), length.out = 40))
  found <- cv.glmnet(X, y, family = family, weights = rows$w, foldid = rows$fold, lambda = grid, control = tight, ...)
  keep(paste("cv", family), c(found$index - 1, found$cvsd))
}
choose("gaussian", rows$real)
choose("binomial", rows$binary)
choose("poisson", rows$count, offset = rows$o)
choose("multinomial", rows$class)
choose("cox", Surv(rows$time, rows$event), cox.ties = "breslow")
cat("{", paste(entries, collapse = ",\n"), "}\n", sep = "\n")
