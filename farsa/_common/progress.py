"""A progress bar on one line of a terminal."""

from math import isnan
from threading import Lock
from time import monotonic
from typing import TextIO

WIDTH = 30
INTERVAL = 0.1  # seconds between two drawings


class Progress:
    """Counts up to `total`, from any thread. Without a stream it shows nothing."""

    def __init__(self, stream: TextIO | None, total: int) -> None:
        self.stream, self.total, self.done, self.drawn = stream, total, 0.0, 0.0
        self.lock = Lock()

    def __enter__(self) -> "Progress":
        return self

    def advance(self, note: str = "", amount: float = 1) -> None:
        if self.stream is None:
            return
        with self.lock:
            self.done += amount
            if (done := int(self.done + 1e-6)) >= self.total or monotonic() > self.drawn + INTERVAL:
                bar = ("#" * (WIDTH * done // self.total)).ljust(WIDTH)
                print(f"\r[{bar}] {done}/{self.total} {note:<20}", end="", file=self.stream, flush=True)
                self.drawn = monotonic()

    def advance_to_lam(self, lam: float, amount: float) -> None:
        self.advance("" if isnan(lam) else f"lam {lam:.3g}", amount)

    def __exit__(self, *exception: object) -> None:
        if self.stream is not None and self.drawn:
            print(file=self.stream)
