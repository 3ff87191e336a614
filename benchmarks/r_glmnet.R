# Reads a threshold a line, fits, writes the coefficients to a file and prints the seconds. See r_glmnet.py.
suppressMessages(library(glmnet))
settings <- commandArgs(TRUE)
place <- function(name) file.path(settings[1], name)
numbers <- function(name) if (file.exists(place(name))) readBin(place(name), "double", file.size(place(name)) / 8)
family <- settings[2]
shape <- as.integer(settings[3:4])

x <- if (file.exists(place("p"))) {
  Matrix::sparseMatrix(i = numbers("i"), p = numbers("p"), x = numbers("x"), dims = shape, index1 = FALSE)
} else {
  matrix(numbers("x"), shape[1])
}
y <- numbers("y")
if (family == "cox") y <- cbind(time = head(y, shape[1]), status = tail(y, shape[1]))
if (file.exists(place("start"))) y <- survival::Surv(numbers("start"), y[, 1], y[, 2])
if (file.exists(place("strata"))) y <- stratifySurv(survival::Surv(y[, 1], y[, 2]), numbers("strata"))
if (family %in% c("binomial", "multinomial")) y <- factor(y)
if (family == "mgaussian") y <- matrix(y, shape[1])
if (family == "probit") family <- binomial(link = "probit")
lams <- numbers("lams")
offset <- numbers("offset")
weights <- numbers("weights")
alpha <- c(numbers("alpha"), 1)[1]
standardize <- isTRUE(numbers("standardize") == 1)
folds <- numbers("folds")
relax <- isTRUE(numbers("relax") == 1)
glmnet.control(fdev = 0, devmax = 1)
solve <- if (is.null(folds)) glmnet else function(...) cv.glmnet(..., foldid = folds + 1, relax = relax)$glmnet.fit

input <- file("stdin", "r")
cat("ready\n")
while (length(line <- readLines(input, 1))) {
  start <- Sys.time()
  fit <- suppressWarnings(solve(
    x, y, family = family, offset = offset, weights = weights, lambda = lams, alpha = alpha,
    standardize = standardize, intercept = settings[5] == "1", thresh = as.numeric(line), maxit = 1e9
  ))
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  betas <- if (is.list(fit$beta)) do.call(rbind, fit$beta) else fit$beta
  if (settings[5] == "1") betas <- rbind(betas, matrix(fit$a0, ncol = ncol(betas)))
  writeBin(c(dim(betas), t(as.matrix(Matrix::summary(betas)))), place("answer"))
  cat(seconds, "\n")
}
