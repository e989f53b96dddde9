"""What one rank spends on communication."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Traffic:
    """A message is one collective call, and its bytes are those that this rank hands in."""

    seconds: float = 0.0  # waiting for slower ranks included
    messages: int = 0
    bytes: int = 0

    @contextmanager
    def message(self, size: int = 8) -> Iterator[None]:
        self.messages, self.bytes = self.messages + 1, self.bytes + size
        with self.waiting():
            yield

    @contextmanager
    def waiting(self) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - start
