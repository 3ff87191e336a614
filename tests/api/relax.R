# Prints the values in relax.json:  Rscript relax.R FILE
# FILE is the table that `python test_from_glmnet.py FILE` writes.
options(warn = 1)
suppressMessages({library(survival); library(glmnet)})
rows <- read.csv(commandArgs(TRUE)[1])
X <- as.matrix(rows[, 1:6])
grid <- exp(seq(log(0.5), log(0.002), length.out = 40))
tight <- list(thresh = 1e-16, maxit = 1e7)
numbers <- function(x) paste0("[", paste(sprintf("%.8g", x), collapse = ", "), "]")

# The two choices, as places from 0 and gammas; the mean deviances by gamma; and the refits by lambda.
relaxed <- function(family, y, ...) {
  found <- cv.glmnet(X, y, family = family, weights = rows$w, foldid = rows$fold, lambda = grid, relax = TRUE, control = tight, ...)
  own <- found$relaxed
  sprintf(
    '"%s": {"places": %s, "gammas": %s,\n"means": %s,\n"refits": %s}', family, numbers(own$index[, 1] - 1),
    numbers(c(own$gamma.min, own$gamma.1se)), numbers(sapply(own$statlist, `[[`, "cvm")), numbers(as.matrix(found$glmnet.fit$relaxed$beta))
  )
}
entries <- c(
  sprintf('"version": "glmnet %s"', packageVersion("glmnet")), relaxed("gaussian", rows$real), relaxed("binomial", rows$binary),
  relaxed("poisson", rows$count), relaxed("cox", Surv(rows$time, rows$event), cox.ties = "breslow")
)
cat("{", paste(entries, collapse = ",\n"), "}\n", sep = "\n")
