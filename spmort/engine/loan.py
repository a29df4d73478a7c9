"""Buffers that are too large to copy, lent to one holder at a time."""

from typing import Generic, TypeVar

Buffers = TypeVar("Buffers")


class Loan(Generic[Buffers]):
    """Access to buffers until their owner recalls them to write something else there."""

    def __init__(self, buffers: Buffers | None = None) -> None:
        self._buffers = buffers

    def recall(self) -> None:
        self._buffers = None

    def get(self) -> Buffers:
        if self._buffers is None:
            raise RuntimeError("These buffers now hold a later result. Compute this one again.")
        return self._buffers
