"""What a model tells a user who is still recording."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from calibapp.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Coverage:
    """`directions` (count, 2) are those heard so far, as x and y of a unit vector; `wanted` (2,) is where to go next.

    `progress` reaches 1 when there is enough to calibrate from.
    """

    directions: Array
    wanted: Array | None
    progress: float
    advice: str


class Guide(ABC):
    """Follows one recording as it grows. Its memory must not grow with it."""

    @abstractmethod
    def hear(self, samples: Array) -> Coverage:
        """Take in the next (count, channels) samples, about a quarter of a second of them."""
