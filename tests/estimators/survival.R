# Prints the values in survival.json:  Rscript survival.R FOLDER
# FOLDER holds the files that `python test_survival.py FOLDER` writes.
options(warn = 1)
suppressMessages({library(survival); library(glmnet)})
numbers <- function(x) paste0("[", paste(sprintf("%.12g", x), collapse = ", "), "]")
entries <- c()
for (name in c("oldmort", "hdfail", "nafld-intervals")) {
  read <- function(part) read.csv(file.path(commandArgs(TRUE)[1], paste0(name, "-", part, ".csv")))
  X <- as.matrix(read("X"))
  rows <- read("rows")
  y <- if (is.null(rows$start)) Surv(rows$time, rows$event) else Surv(rows$start, rows$time, rows$event)
  stratum <- if (is.null(rows$strata)) rep(1, nrow(X)) else rows$strata
  table <- data.frame(X, stratum = stratum)
  for (ties in c("breslow", "efron")) {
    control <- coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 100, timefix = FALSE)
    formula <- reformulate(c(colnames(X), if (!is.null(rows$strata)) "strata(stratum)"), "y")
    fit <- coxph(formula, table, ties = ties, control = control, model = TRUE)
    curves <- sapply(read("shown")$row + 1, function(i) {
      curve <- survfit(fit, newdata = table[i, ], se.fit = FALSE)
      summary(curve, times = read("times")$time, extend = TRUE)$surv
    })
    agreement <- concordance(y ~ drop(X %*% coef(fit)) + strata(stratum), reverse = TRUE, timefix = FALSE)
    lams <- read("lams")$lam
    grouped <- if (is.null(rows$strata)) y else stratifySurv(y, stratum)
    path <- glmnet(scale(X), grouped, "cox", lambda = lams, standardize = FALSE, cox.ties = ties, control = list(thresh = 1e-10))
    values <- sapply(seq_along(lams), function(k) {
      w <- path$beta[, k]
      at <- coxph(y ~ offset(drop(scale(X) %*% w)) + strata(stratum), ties = ties, control = control)
      -at$loglik / nrow(X) + lams[k] * sum(abs(w))
    })
    entries <- c(entries, sprintf(
      '"%s, %s": {\n  "coef": %s,\n  "concordance": %.12g,\n  "curves": %s,\n  "glmnet": %s\n}',
      name, ties, numbers(coef(fit)), agreement$concordance, numbers(curves), numbers(values)
    ))
  }
}
versions <- sprintf('"versions": "survival %s, glmnet %s"', packageVersion("survival"), packageVersion("glmnet"))
cat("{", paste(c(versions, entries), collapse = ",\n"), "}\n", sep = "\n")
