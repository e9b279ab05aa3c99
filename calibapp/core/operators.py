"""Linear maps from atoms to sensors, so that a solver need not know whether a dense matrix exists."""

from abc import ABC, abstractmethod

import numpy as np

from calibapp.core.arrays import Array, check_size


class Operator(ABC):
    """The matrix A of `measurements = diag(gains) A signals`, with shape (sensors, atoms)."""

    shape: tuple[int, int]
    is_real: bool = False

    @abstractmethod
    def forward(self, signals: Array) -> Array:
        """A @ signals, for signals of shape (atoms, count)."""

    @abstractmethod
    def adjoint(self, measurements: Array) -> Array:
        """A^H @ measurements, for measurements of shape (sensors, count)."""

    def dense(self) -> Array:
        """A itself, for the methods that must factor it."""
        check_size("the model's matrix", "a dense copy", 16 * self.shape[0] * max(self.shape))
        return self.adjoint(np.eye(self.shape[0])).conj().T

    def followed(self, signals: Array, residual: Array) -> Operator | None:
        """The same atoms, moved so that `signals` leave less of their `residual`. None if atoms cannot move."""
        return None


class DenseOperator(Operator):
    """An operator that is a stored matrix."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        self.shape = (matrix.shape[0], matrix.shape[1])
        self.is_real = not np.iscomplexobj(matrix)

    def forward(self, signals: Array) -> Array:
        return self._matrix @ signals

    def adjoint(self, measurements: Array) -> Array:
        return (measurements.conj().T @ self._matrix).conj().T

    def dense(self) -> Array:
        return self._matrix
