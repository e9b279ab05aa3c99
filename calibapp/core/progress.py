"""Progress and cancel, with no Qt: long loops call `Monitor.report`, which raises once cancelled."""

from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event

from calibapp.core.errors import Cancelled


@dataclass(frozen=True)
class Progress:
    """Where a run stands. `residual` is the running solver's own measure of convergence, if it has one.

    `expected_seconds` is given once, before a long solve.
    """

    fraction: float
    stage: str
    residual: float | None = None
    expected_seconds: float | None = None


@dataclass(frozen=True)
class Monitor:
    """Passes progress to `listener`. Set `cancel`, from any thread, to stop the run at its next report."""

    listener: Callable[[Progress], None] | None = None
    cancel: Event = field(default_factory=Event)
    _span: tuple[float, float] = (0.0, 1.0)
    _stage: str = ""

    def report(self, fraction: float, residual: float | None = None) -> None:
        """Say that `fraction` of this monitor's share is done. Raises `Cancelled` if the user said stop."""
        if self.cancel.is_set():
            raise Cancelled
        if self.listener is not None:
            self.listener(Progress(self._overall(fraction), self._stage, residual))

    def expect(self, seconds: float) -> None:
        """Say that a long solve is about to start."""
        if self.listener is not None:
            self.listener(Progress(self._overall(0), self._stage, None, seconds))

    def part(self, start: float, end: float, stage: str | None = None) -> Monitor:
        """A monitor for the step that takes this one from `start` to `end`."""
        return Monitor(self.listener, self.cancel, (self._overall(start), self._overall(end)), stage or self._stage)

    def share(self, index: int, count: int, stage: str | None = None) -> Monitor:
        """A monitor for step `index` of `count` equal steps."""
        return self.part(index / count, (index + 1) / count, stage)

    def _overall(self, fraction: float) -> float:
        start, end = self._span
        return start + (end - start) * min(max(fraction, 0.0), 1.0)


def rough_time(seconds: float) -> str:
    """A guess, in words."""
    if seconds < 1:
        return "under a second"
    return f"about {seconds:.0f} s" if seconds < 100 else f"about {seconds / 60:.0f} min"
