"""Runs one job at a time on a thread. The thread never touches Qt: a timer collects what it leaves."""

from collections import deque
from collections.abc import Callable
from threading import RLock, Thread
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from calibapp.core.errors import Cancelled
from calibapp.core.progress import Monitor, Progress

_Work = tuple[Callable[[Monitor], Any], Callable[[Any], None]]
# Held while a plot paints, which takes the interpreter's lock hundreds of times.
# Workers wait for it at their next report.
PAINTING = RLock()


class Worker(QObject):
    """`progressed` carries the reports since it last fired. `failed` carries the exception."""

    progressed = Signal(list)
    failed = Signal(object)
    cancelled = Signal()
    busy_changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread: Thread | None = None
        self._monitor = Monitor()
        self._reports: deque[Progress] = deque(maxlen=2000)
        self._outcome: Any = None
        self._done: Callable[[Any], None] = print
        self._next: _Work | None = None
        self._timer = QTimer(self, interval=60)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        return self._thread is not None

    def start(self, work: Callable[[Monitor], Any], done: Callable[[Any], None]) -> None:
        """Run `work`, then `done` with its result on this thread. Anything still running is cancelled first."""
        if self.busy:
            self._monitor.cancel.set()
            self._next = (work, done)
            return
        self._reports.clear()
        self._monitor, self._done = Monitor(self._note), done
        self._thread = Thread(target=self._run, args=(work, self._monitor), daemon=True)
        self._thread.start()
        self._timer.start()
        self.busy_changed.emit()

    def cancel(self) -> None:
        self._next = None
        self._monitor.cancel.set()

    def shut_down(self) -> None:
        """Cancel, and give the thread a moment to remove any half-written file."""
        self.cancel()
        self._timer.stop()
        if self._thread is not None:
            self._thread.join(5)
        self._thread = None

    def _note(self, progress: Progress) -> None:
        with PAINTING:
            self._reports.append(progress)

    def _run(self, work: Callable[[Monitor], Any], monitor: Monitor) -> None:
        try:
            self._outcome = work(monitor)
        except BaseException as error:  # a plugin may even call sys.exit
            self._outcome = error

    def _poll(self) -> None:
        if reports := [self._reports.popleft() for _ in range(len(self._reports))]:
            self.progressed.emit(reports)
        if self._thread is None or self._thread.is_alive():
            return
        self._timer.stop()
        outcome, waiting = self._outcome, self._next
        self._thread = self._outcome = self._next = None
        if waiting:
            self.start(*waiting)
            return
        if isinstance(outcome, Cancelled):
            self.cancelled.emit()
        elif isinstance(outcome, BaseException):
            self.failed.emit(outcome)
        else:
            self._done(outcome)
        self.busy_changed.emit()
