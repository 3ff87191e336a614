"""Blocks of rows on a Dask cluster, and the sum of their evaluators. Only these modules import Dask."""
