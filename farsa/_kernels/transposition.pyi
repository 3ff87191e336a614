from .._common.checks import Index
from .storage import Storage

def cross_counts(storage: Storage, n_threads: int) -> Index: ...
def transpose(
    source: Storage, chosen: Index, counts: Index | None, target: Storage, first: int, n_threads: int
) -> None: ...
