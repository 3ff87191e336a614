"""The arguments that the built-in models share, for their docstrings."""

from .._common.docstrings import completed_from

documented = completed_from("""
X : array_like, sparse matrix, table, genotypes or Dask array, shape (N, n)
    The data. It is read in place if it has floats or bytes, and is contiguous, CSR or CSC.
    Storage by columns is the faster, and tall arrays in C order of up to 16 MB are copied to that. An
    objective never changes, so threads can share it, and its pickle holds its data. Do not change X while it
    is in use. A Dask array stays on the current client's workers. In a pandas, Polars or Arrow table, a
    categorical or string column has a coefficient for each level.
y : array_like, shape (N,) or (N, K)
    The responses. With K columns, f is the sum of their K means, and each has its own coefficients.
sample_weight : array_like, shape (N,), optional
    The weights of the mean. Whole weights act as repeated rows, and 0 as a removed one.
offset : array_like, shape (N,) or (N, K), optional
    A fixed term of each row's margin ``z = X @ x + intercept + offset``.
intercept : bool
    Whether ``x`` has one more entry, the last, which is added to each margin and never penalized.
standardize : bool
    Whether the penalty applies to the coefficients of standardized columns. ``x`` stays in the units of X.
""")
