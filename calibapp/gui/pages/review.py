"""Step 4: the verdict first, then the corrections from every side."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QPlainTextEdit, QSlider, QSplitter, QTabWidget, QWidget

from calibapp import summary
from calibapp.core.calibration import Calibration
from calibapp.gui.document import Document
from calibapp.gui.plots.comparison import ComparisonPlot
from calibapp.gui.plots.corrections import FrequencyPlot, SensorPlot
from calibapp.gui.plots.layout import LayoutPlot
from calibapp.gui.sensor_table import SensorTable
from calibapp.gui.theme import ORANGE, VERDICT_COLOURS
from calibapp.gui.widgets import STRETCH, Card, button, column, label, named, panel, row

_MOST_LINES = 5


class ReviewPage(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.headline, self.reasons = label(scale=1.45, bold=True), label()
        self._verdict = Card(column(self.headline, self.reasons), ORANGE)
        self.stale = Card(
            row(
                label(
                    "The inputs or settings have changed since this result was made. "
                    "Calibrate again to bring it up to date."
                )
            ),
            ORANGE,
        )
        self.run_choice, self.overlay = (
            named(QComboBox(), "Run"),
            named(QComboBox(), "Overlay"),
        )
        self.run_choice.activated.connect(lambda index: document.show_run(document.runs[index]))
        self.overlay.activated.connect(self._draw)
        self._frequency, self._frequency_text = (
            named(QSlider(Qt.Orientation.Horizontal), "Frequency"),
            label(wrap=False),
        )
        self._frequency.valueChanged.connect(self._draw)
        self.toggle = button("", self._toggle_selected)

        self.sensor_plot, self.frequency_plot, self.layout_plot = SensorPlot(), FrequencyPlot(), LayoutPlot()
        self.comparison_plot, self.table = ComparisonPlot(), SensorTable()
        self._colour_by, self._comparison = (
            named(QComboBox(), "Colour by"),
            named(QComboBox(), "Comparison"),
        )
        self._details = QPlainTextEdit(readOnly=True)
        self.tabs = QTabWidget()
        legend = label("Bars are ±2 standard errors. Crosses are flagged sensors; triangles are the overlaid run.")
        self._tab_pages = {
            "Per sensor": panel(column((self.sensor_plot, 1), legend)),
            "Over frequency": self.frequency_plot,
            "Array": panel(column(self._colour_by, (self.layout_plot, 1))),
            "Before and after": panel(column(self._comparison, (self.comparison_plot, 1))),
            "Details": self._details,
        }
        self._show_tabs([True] * len(self._tab_pages))
        self.splitter = QSplitter(childrenCollapsible=False)
        self.splitter.addWidget(self.tabs)
        self.splitter.addWidget(
            panel(
                column(
                    (self.table, 1),
                    row(self.toggle, STRETCH, button("Copy", self.table.copy, "Copy the table for a spreadsheet")),
                )
            )
        )
        self.splitter.setSizes([580, 420])
        controls = row(
            label("Show", wrap=False),
            self.run_choice,
            label("Overlay", wrap=False),
            self.overlay,
            STRETCH,
            self._frequency_text,
            (self._frequency, 1),
        )
        self.setLayout(column(self._verdict, self.stale, controls, (self.splitter, 1)))

        for choice in (self._colour_by, self._comparison):
            choice.activated.connect(self._draw)
        for view in self._views():
            view.picked.connect(document.select)
        document.runs_changed.connect(self._show_run)
        document.selection_changed.connect(self._show_selection)
        document.state_changed.connect(self._show_state)

    def _views(self) -> tuple[SensorPlot, FrequencyPlot, LayoutPlot, ComparisonPlot, SensorTable]:
        return self.sensor_plot, self.frequency_plot, self.layout_plot, self.comparison_plot, self.table

    def _show_run(self) -> None:
        runs, run = self._document.runs, self._document.current
        if run is None:
            return
        result = run.result
        self._verdict.set_colour(VERDICT_COLOURS[result.verdict])
        self.headline.setText(summary.HEADLINES[result.verdict])
        lines = [
            *result.reasons[: _MOST_LINES - len(result.advice[:2])],
            *(f"Next: {advice}" for advice in result.advice[:2]),
        ]
        hidden = len(result.reasons) + len(result.advice) - len(lines)
        self.reasons.setText("\n".join(lines) + " More under Details." * bool(hidden))
        self._details.setPlainText(_details(result))
        _refill(self.run_choice, [kept.title for kept in runs], run.title)
        _refill(
            self.overlay,
            ["none", *(kept.title for kept in runs if kept is not run and kept.result.sensors == result.sensors)],
        )
        self.overlay.setEnabled(self.overlay.count() > 1)
        _refill(self._colour_by, [heading for heading in summary.per_sensor(result) if not heading.startswith("±")])
        _refill(self._comparison, [comparison.title for comparison in result.comparisons])
        self._comparison.setVisible(len(result.comparisons) > 1)
        columns = result.corrections.shape[1]
        self._show_tabs([True, columns > 1, result.positions is not None, bool(result.comparisons), True])
        self._frequency.setVisible(columns > 1)
        if self._frequency.maximum() != columns - 1:
            self._frequency.blockSignals(True)
            self._frequency.setRange(0, columns - 1)
            self._frequency.setValue(columns // 2)
            self._frequency.blockSignals(False)
        self._draw()

    def _show_tabs(self, shown: list[bool]) -> None:
        """Tabs are added afresh, because hiding one leaves a gap in the bar."""
        current = self.tabs.currentWidget()
        self.tabs.clear()
        for (title, page), wanted in zip(self._tab_pages.items(), shown, strict=True):
            if wanted:
                self.tabs.addTab(page, title)
        self.tabs.setCurrentIndex(max(self.tabs.indexOf(current), 0))

    def _toggle_selected(self) -> None:
        if self._document.selected is not None:
            self._document.toggle_and_rerun(self._document.selected)

    def _draw(self) -> None:
        if (run := self._document.current) is None:
            return
        result, at = run.result, self._frequency.value()
        other = next((kept.result for kept in self._document.runs if kept.title == self.overlay.currentText()), None)
        self._frequency_text.setText("" if result.frequencies is None else f"At {result.frequencies[at]:,.0f} Hz")
        self.sensor_plot.show_result(result, other, at)
        self.frequency_plot.show_result(result, other)
        self.table.show_result(result, at)
        if result.positions is not None:
            meaning = self._colour_by.currentText()
            self.layout_plot.show_layout(
                result.positions, result.sensors, summary.per_sensor(result, at)[meaning], meaning
            )
        if result.comparisons:
            self.comparison_plot.show_comparison(
                result.comparisons[self._comparison.currentIndex()], len(result.sensors)
            )
        self._show_selection()

    def _show_selection(self) -> None:
        for view in self._views():
            view.select_sensor(self._document.selected)
        self._show_state()

    def _show_state(self) -> None:
        document, sensor = self._document, self._document.selected
        self.stale.setVisible(document.is_stale)
        chosen = sensor is not None and document.current is not None and sensor < len(document.current.result.sensors)
        self.toggle.setEnabled(chosen and document.can_calibrate)
        bring_back = chosen and sensor is not None and document.is_excluded(sensor)
        self.toggle.setText(
            f"{'Include' if bring_back else 'Exclude'} this sensor and run again"
            if chosen
            else "Select a sensor to exclude it"
        )


def _refill(box: QComboBox, items: list[str], current: str | None = None) -> None:
    current = current or box.currentText()
    box.clear()
    box.addItems(items)
    box.setCurrentIndex(max(box.findText(current), 0))


def _details(result: Calibration) -> str:
    sections = {
        "Why": result.reasons,
        "What to do next": result.advice,
        "What ran": (result.method,) if result.method else (),
        "Notes": result.notes,
        "What could not be known": result.ambiguities,
        "Inputs": tuple(source.path for source in result.inputs),
    }
    return "\n\n".join(
        "\n".join([title, *(f"  • {line}" for line in lines)]) for title, lines in sections.items() if lines
    )
