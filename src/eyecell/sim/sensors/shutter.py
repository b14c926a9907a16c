"""The timing of an imaging device: when it takes a picture, and when it delivers it."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, wait
from typing import Generic, TypeVar

import numpy as np

from eyecell.core.timing import Every

T = TypeVar("T")


class Shutter(Generic[T]):
    """Delays pictures by a latency. A `render_pool` renders them during that time, with identical results."""

    def __init__(
        self, rate: float, latency: float, dropout: float, rng: np.random.Generator, render_pool: Executor | None = None
    ) -> None:
        self._period, self._latency, self._dropout, self._rng = Every(1 / rate), latency, dropout, rng
        self._render_pool = render_pool
        self._pending: deque[tuple[float, Future[T]]] = deque()

    def is_due(self, time: float) -> bool:
        if not self._period.due(time):
            return False
        self.wait_until_rendered()  # The last picture's noise comes from the same generator.
        return self._rng.random() >= self._dropout

    def hold(self, time: float, picture: T) -> None:
        future: Future[T] = Future()
        future.set_result(picture)
        self._pending.append((time + self._latency, future))

    def submit(self, time: float, draw: Callable[[], T]) -> None:
        if self._render_pool is None:
            self.hold(time, draw())
        else:
            self._pending.append((time + self._latency, self._render_pool.submit(draw)))

    def wait_until_rendered(self) -> None:
        if self._pending:
            wait([self._pending[-1][1]])

    def release(self, time: float, patient: bool = True) -> T | None:
        """Returns the picture that is due, or None. It waits for one that is still rendering only if `patient`."""
        if self._pending and self._pending[0][0] <= time + 1e-6 and (patient or self._pending[0][1].done()):
            return self._pending.popleft()[1].result()
        return None
