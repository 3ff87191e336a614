"""A progress bar on one line of a terminal."""

from time import monotonic
from typing import TextIO

WIDTH = 30
INTERVAL = 0.1  # seconds between two drawings


class Progress:
    """Counts up to `total`. Without a stream it shows nothing."""

    def __init__(self, stream: TextIO | None, total: int) -> None:
        self.stream, self.total, self.done, self.drawn = stream, total, 0, 0.0

    def __enter__(self) -> "Progress":
        return self

    def advance(self, note: str = "", amount: int = 1) -> None:
        self.done += amount
        if self.stream is not None and (self.done >= self.total or monotonic() > self.drawn + INTERVAL):
            bar = ("#" * (WIDTH * self.done // self.total)).ljust(WIDTH)
            print(f"\r[{bar}] {self.done}/{self.total} {note:<20}", end="", file=self.stream, flush=True)
            self.drawn = monotonic()

    def __exit__(self, *exception: object) -> None:
        if self.stream is not None and self.drawn:
            print(file=self.stream)
