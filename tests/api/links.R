# Prints the values in links.json:  Rscript links.R FILE
# FILE is the table that `python test_links.py FILE` writes.
options(warn = 1)
suppressMessages(library(glmnet))
rows <- read.csv(commandArgs(TRUE)[1])
X <- as.matrix(rows[, 1:6])
numbers <- function(x) paste0("[", paste(sprintf("%.10g", x), collapse = ", "), "]")

# For lambda = 0 by glm, and then for three values by glmnet: the coefficients, and the intercept.
fit <- function(name, y, family, lambda) {
  plain <- coef(glm(y ~ X, family = family, weights = rows$w, control = list(epsilon = 1e-14, maxit = 200)))
  found <- glmnet(X, y, family, rows$w, lambda = lambda, control = list(thresh = 1e-18, maxit = 1e7, epsnr = 1e-15, mxitnr = 200))
  all <- cbind(plain, as.matrix(coef(found)))[c(2:7, 1), ]
  sprintf('"%s": [%s]', name, paste(apply(all, 2, numbers), collapse = ",\n  "))
}
entries <- c(
  sprintf('"version": "R %s, glmnet %s"', getRversion(), packageVersion("glmnet")),
  fit("probit", rows$binary, binomial(link = "probit"), c(0.1, 0.03, 0.005)),
  fit("cloglog", rows$binary, binomial(link = "cloglog"), c(0.1, 0.03, 0.005)),
  fit("inverse_gaussian", rows$amount, inverse.gaussian(), c(0.02, 0.006, 0.001))
)
cat("{", paste(entries, collapse = ",\n"), "}\n", sep = "\n")
