"""Step 3: the run itself, with a live view of its convergence."""

from collections import deque

import numpy as np
from PySide6.QtWidgets import QWidget

from calibapp.core.arrays import ROUNDING
from calibapp.core.progress import Progress, rough_time
from calibapp.gui.document import Document
from calibapp.gui.plots.base import Canvas, curve, set_curves
from calibapp.gui.theme import main_colour
from calibapp.gui.widgets import column, label
from calibapp.gui.wording import describe_files

_CURVE = "The curve falls as a fit settles, and jumps up when the next fit begins."
_NO_CURVE = "There is no curve, as this result needed no steps."


class ConvergencePlot(Canvas):
    def __init__(self) -> None:
        super().__init__()
        self.residuals: deque[float] = deque(maxlen=1500)
        self._plot = self.add_plot(0)
        self._plot.getAxis("left").setLogMode(True)
        self._curve = curve(self._plot)

    def redraw(self) -> None:
        self.name(self._plot, "Step", "Change per step (relative)")
        self.draw_curve()

    def draw_curve(self) -> None:
        values = np.log10(np.clip(self.residuals or [np.nan], ROUNDING, 1e3))
        set_curves(self._curve, np.arange(1.0, len(values) + 1), values[None], main_colour())


class CalibratePage(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self._was_running = document, False
        self._title, self._plan, self.plot = label(scale=1.25, bold=True), label(), ConvergencePlot()
        self._hint = label(_CURVE)
        self.setLayout(column(self._title, self._plan, (self.plot, 1), self._hint))
        document.worker.progressed.connect(self._progressed)
        document.state_changed.connect(self._show_state)

    def _show_state(self) -> None:
        document = self._document
        running = document.activity == "calibrating"
        if running and not self._was_running:
            self.plot.residuals.clear()
            self.plot.refresh()
        self._was_running = running
        is_finished = not running and document.current and not document.is_stale
        self._title.setText("Calibrating" if running else "Finished" if is_finished else "Ready to calibrate")
        self._hint.setText(_NO_CURVE if is_finished and not self.plot.residuals else _CURVE)
        self._plan.setText(f"{describe_files(document.job.files)}, with backend {document.job.backend}.")

    def _progressed(self, reports: list[Progress]) -> None:
        if self._was_running:
            for seconds in filter(None, (report.expected_seconds for report in reports)):
                self._title.setText(f"Calibrating. This backend will take {rough_time(seconds)}.")
            self.plot.residuals.extend(report.residual for report in reports if report.residual is not None)
            self.plot.draw_curve()
