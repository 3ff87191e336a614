from typing import Any

from .._common.checks import Index

def best_candidates(
    candidates: Index,
    support: Index,
    inside: tuple[Any, ...],
    outside: tuple[Any, ...],
    most: int,
    spare: int,
) -> tuple[Index | None, bool]: ...
