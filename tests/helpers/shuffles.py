"""A table, and the ways in which Dask may put its rows in another order."""

import dask.dataframe as dd
import numpy as np
import pandas as pd

random = np.random.default_rng(0)
FRAME = pd.DataFrame(random.normal(size=(2000, 3)), columns=["a", "b", "o"]).assign(
    kind=pd.Categorical(random.integers(1, 4, 2000), [3, 1, 2]),
    key=random.integers(0, 200, 2000),
    w=random.uniform(0.5, 2, 2000),
    y=lambda rows: 2 * rows.a - rows.b + rows.o + 0.3 * random.normal(size=2000),
)
KEYS = pd.DataFrame({"key": range(200), "more": 1.0})
SHUFFLES = {
    "set_index": lambda rows: rows.set_index("key"),
    "sort_values": lambda rows: rows.sort_values("key"),
    "merge": lambda rows: rows.merge(dd.from_pandas(KEYS, 3), on="key", broadcast=False),
}


def lazy():
    return dd.from_pandas(FRAME, 4)
