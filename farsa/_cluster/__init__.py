"""Blocks of rows on a Dask cluster, and the sum of their evaluators. Dask is an extra, and loads late."""

from .._data import location as data_location


def load() -> data_location.Cluster:
    from . import location

    return location


data_location.cluster = load
