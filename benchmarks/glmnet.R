# Reads a threshold a line, fits, writes the coefficients to a file and prints the seconds. See glmnet.py.
suppressMessages(library(glmnet))
settings <- commandArgs(TRUE)
place <- function(name) file.path(settings[1], name)
numbers <- function(name) readBin(place(name), "double", file.size(place(name)) / 8)
family <- settings[2]
shape <- as.integer(settings[3:4])

x <- if (file.exists(place("p"))) {
  Matrix::sparseMatrix(i = numbers("i"), p = numbers("p"), x = numbers("x"), dims = shape, index1 = FALSE)
} else {
  matrix(numbers("x"), shape[1])
}
y <- numbers("y")
if (family == "cox") y <- cbind(time = head(y, shape[1]), status = tail(y, shape[1]))
if (family %in% c("binomial", "multinomial")) y <- factor(y)
lams <- numbers("lams")
glmnet.control(fdev = 0, devmax = 1)

input <- file("stdin", "r")
cat("ready\n")
while (length(line <- readLines(input, 1))) {
  start <- Sys.time()
  fit <- suppressWarnings(glmnet(
    x, y, family, lambda = lams, standardize = FALSE, intercept = settings[5] == "1",
    thresh = as.numeric(line), maxit = 1e9
  ))
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  betas <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
  intercepts <- matrix(if (is.null(fit$a0)) 0 else fit$a0, length(betas), ncol(betas[[1]]))
  writeBin(unlist(lapply(seq_along(betas), function(k) rbind(as.matrix(betas[[k]]), intercepts[k, ]))), place("answer"))
  cat(seconds, "\n")
}
