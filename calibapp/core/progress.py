"""Progress and cancel, with no Qt: long loops call `Monitor.report`, which raises once cancelled."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from threading import Event

from calibapp.core.errors import Cancelled


@dataclass(frozen=True)
class Progress:
    """Where a run stands. `residual` is the running solver's own measure of convergence, if it has one."""

    fraction: float
    stage: str
    residual: float | None = None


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

    def part(self, start: float, end: float, stage: str | None = None) -> "Monitor":
        """A monitor for the step that takes this one from `start` to `end`."""
        return replace(self, _span=(self._overall(start), self._overall(end)), _stage=stage or self._stage)

    def share(self, index: int, count: int, stage: str | None = None) -> "Monitor":
        """A monitor for step `index` of `count` equal steps."""
        return self.part(index / count, (index + 1) / count, stage)

    def _overall(self, fraction: float) -> float:
        start, end = self._span
        return start + (end - start) * min(max(fraction, 0.0), 1.0)
