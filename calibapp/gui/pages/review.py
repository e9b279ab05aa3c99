"""Step 4: the verdict first, then the corrections from every side."""

import numpy as np
from pyqtgraph import siFormat
from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QComboBox,
    QHeaderView,
    QPlainTextEdit,
    QSlider,
    QSplitter,
    QTabWidget,
    QWidget,
)

from calibapp import summary
from calibapp.assess.compare import compare
from calibapp.core.calibration import Calibration
from calibapp.core.errors import InputError
from calibapp.gui import dialogs
from calibapp.gui.controls.sensor_table import SensorTable
from calibapp.gui.controls.verdict_card import VerdictCard
from calibapp.gui.document import Document, KeptRun
from calibapp.gui.plots.comparison import ComparisonPlot
from calibapp.gui.plots.corrections import FrequencyPlot, SensorPlot
from calibapp.gui.plots.directions import DirectionPlot
from calibapp.gui.plots.layout import LayoutPlot
from calibapp.gui.theme import ORANGE
from calibapp.gui.widgets import STRETCH, Card, button, column, fill_table, label, named, panel, row, text_table
from calibapp.gui.wording import error_in_words, in_window_words
from calibapp.performance import performance_rows, performance_sentence
from calibapp.registry import MODELS
from calibapp.report.charts import OWN_TABLE
from calibapp.trials import as_rows, best


class ReviewPage(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.card = VerdictCard()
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
        self.overlay.activated.connect(self._show_other)
        self.frequency, self._frequency_text = (
            named(QSlider(Qt.Orientation.Horizontal), "Frequency"),
            label(wrap=False),
        )
        self.frequency.valueChanged.connect(self._draw)
        self.toggle = button("", self._toggle_selected)

        self.sensor_plot, self.frequency_plot, self.layout_plot = SensorPlot(), FrequencyPlot(), LayoutPlot()
        self.comparison_plot, self.table = ComparisonPlot(), SensorTable()
        self.colour_by, self._comparison = (
            named(QComboBox(), "Colour by"),
            named(QComboBox(), "Comparison"),
        )
        self._details = QPlainTextEdit(readOnly=True)
        self.tabs = QTabWidget()
        self._places, self.directions = LayoutPlot(), DirectionPlot()
        self._maps = panel(column((self._places, 1), (self.directions, 1)))
        self.drift, self._drift_note, self.trials = text_table("Drift"), label(), text_table("Backends")
        self.winner = label(bold=True)
        self.performance, self._performance_note = text_table("Performance"), label()
        self.checks = text_table("Checks")
        self.checks.setWordWrap(True)
        self.checks.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self._tab_pages = {
            "Per sensor": panel(row((self.sensor_plot, 3), (self._maps, 2))),
            "Over frequency": self.frequency_plot,
            "Array": panel(column(self.colour_by, (self.layout_plot, 1))),
            "Before and after": panel(column(self._comparison, (self.comparison_plot, 1))),
            "Performance": panel(column(self._performance_note, (self.performance, 1))),
            "Drift": panel(column(self._drift_note, (self.drift, 1))),
            "Backends": panel(column(self.winner, (self.trials, 1))),
            "Checks": self.checks,
            "Details": self._details,
        }
        self._opened_on = ""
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
        self.splitter.setSizes([640, 420])
        controls = row(
            label("Show", wrap=False),
            self.run_choice,
            label("Beside", wrap=False),
            self.overlay,
            button("An earlier result…", self.open_earlier, "See the drift from a saved .calib file or table"),
            STRETCH,
            self._frequency_text,
            (self.frequency, 1),
        )
        self.setLayout(column(self.card, self.stale, controls, (self.splitter, 1)))

        for choice in (self.colour_by, self._comparison):
            choice.activated.connect(self._draw)
        for view in self._views():
            view.picked.connect(document.select)
        document.runs_changed.connect(self._show_run)
        document.selection_changed.connect(self._show_selection)
        document.state_changed.connect(self._show_state)

    def open_earlier(self) -> None:
        def show(run: KeptRun) -> None:
            self._show_run()
            self.overlay.setCurrentText(run.title)
            self._show_other()
            self.tabs.setCurrentWidget(self._tab_pages["Drift"])

        for path in dialogs.choose_files(self, "Open an earlier result", [".calib", ".csv"])[:1]:
            self._document.add_earlier(path, show)

    def _views(self) -> tuple[SensorPlot | FrequencyPlot | LayoutPlot | ComparisonPlot | SensorTable, ...]:
        return self.sensor_plot, self.frequency_plot, self.layout_plot, self._places, self.comparison_plot, self.table

    def _other(self) -> Calibration | None:
        if self.overlay.currentText() == OWN_TABLE and self._document.current:
            return self._document.current.result.unrefined
        return next((kept.result for kept in self._document.runs if kept.title == self.overlay.currentText()), None)

    def _show_run(self) -> None:
        runs, run = self._document.runs, self._document.current
        if run is None:
            self._opened_on = ""
            return
        result = run.result
        self.card.show_result(result)
        self._details.setPlainText(in_window_words(_details(result)))
        fill_table(self.checks, [[in_window_words(cell) for cell in cells] for cells in summary.check_rows(result)])
        _refill(self.run_choice, [kept.title for kept in runs], run.title)
        others, own = [kept.title for kept in runs if kept is not run], [OWN_TABLE] if result.unrefined else []
        _refill(self.overlay, ["nothing", *others, *own], None if self._opened_on else OWN_TABLE)
        self.overlay.setEnabled(self.overlay.count() > 1)
        _refill(self.colour_by, [heading for heading in summary.leading(result) if not heading.startswith("±")])
        _refill(self._comparison, [comparison.title for comparison in result.comparisons])
        self._comparison.setVisible(len(result.comparisons) > 1)
        columns = result.corrections.shape[1]
        self._maps.setVisible(result.positions is not None and "directions" in result.diagnostics)
        self.directions.show_directions(np.array(result.diagnostics.get("directions", ())))
        if result.positions is not None:
            self._places.show_layout(
                result.positions, result.sensors, np.zeros(len(result.sensors)), "", result.found_positions
            )
        if run.trials:
            self.winner.setText(best(result, run.trials)[1])
            declined = [
                [one.backend, "", "", "", "", "", f"Not run: {in_window_words(one.objection)}."]
                for one in run.trials
                if one.objection
            ]
            fill_table(
                self.trials,
                [
                    [*(cell.replace(", ", ",\n").replace(" (", "\n(") for cell in cells), ""]
                    for cells in as_rows(run.trials)
                ]
                + declined,
            )
        self.frequency.setVisible(columns > 1)
        if self.frequency.maximum() != columns - 1:
            self.frequency.blockSignals(True)
            self.frequency.setRange(0, columns - 1)
            self.frequency.setValue(columns // 2)
            self.frequency.blockSignals(False)
        self._show_other()
        if run.trials:
            self.tabs.setCurrentWidget(self._tab_pages["Backends"])
        elif self._opened_on != result.model:
            leads = not result.limits and any(
                model.name == result.model and model.opens_on == "comparison" for model in MODELS.all()
            )
            self.tabs.setCurrentIndex(max(self.tabs.indexOf(self._tab_pages["Before and after"]), 0) if leads else 0)
        self._opened_on = result.model

    def _show_other(self) -> None:
        if (run := self._document.current) is None:
            return
        result, other = run.result, self._other()
        has_drift = other is not None and other is not result.unrefined
        has_plots = [result.corrections.shape[1] > 1, result.positions is not None, bool(result.comparisons)]
        if figures := performance_rows(result):
            self._performance_note.setText(performance_sentence(result))
            fill_table(self.performance, figures)
        self._show_tabs([True, *has_plots, bool(figures), has_drift, bool(run.trials), bool(result.checks), True])
        if has_drift and other is not None:
            try:
                drift = compare(other, result)
                rows, note = summary.drift_rows(drift), " ".join(summary.drift_sentences(drift))
            except InputError as error:
                rows, note = [["Sensor"]], error_in_words(error)
            self._drift_note.setText(f"From “{self.overlay.currentText()}” to “{run.title}”. {note}")
            fill_table(self.drift, rows)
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
        result, at = run.result, self.frequency.value()
        other = other if (other := self._other()) and other.sensors == result.sensors else None
        self._frequency_text.setText(
            "" if result.frequencies is None else f"At {siFormat(result.frequencies[at], precision=5, suffix='Hz')}"
        )
        beside = self.overlay.currentText()[:1].upper() + self.overlay.currentText()[1:]
        self.sensor_plot.show_result(result, other, beside, at)
        self.frequency_plot.show_result(result, other, beside)
        self.table.show_result(result, at)
        if result.positions is not None:
            meaning = self.colour_by.currentText()
            self.layout_plot.show_layout(
                result.positions,
                result.sensors,
                summary.per_sensor(result, at)[meaning],
                meaning,
                result.found_positions,
            )
        if result.comparisons:
            self.comparison_plot.show_comparison(result.comparisons[self._comparison.currentIndex()], result.sensors)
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
        "Limits": result.findings.get("limit_reasons", ()),
        "Why": result.reasons,
        "What to do next": result.advice,
        "What ran": tuple(filter(None, [", ".join(result.solvers), result.method])),
        "Notes": result.notes,
        "What could not be known": result.ambiguities,
        "Inputs": tuple(source.path for source in result.inputs),
    }
    return "\n\n".join(
        "\n".join([title, *(f"  • {line}" for line in lines)]) for title, lines in sections.items() if lines
    )
