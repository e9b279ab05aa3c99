"""The units done so far: their outcomes, and their responses overlaid."""

from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtGui import QColor
from PySide6.QtWidgets import QWidget

from calibapp.gui.bench import Bench
from calibapp.gui.plots.units import UnitsPlot
from calibapp.gui.saving import Saving
from calibapp.gui.theme import OUTCOME_COLOURS, VERDICT_COLOURS
from calibapp.gui.widgets import button, column, fill_table, label, row, text_table
from calibapp.units import Unit

_HEADER = ("Serial", "Outcome", "Verdict", "Worst", "dB", "°", "Outside", "Not judged", "Limits", "Time")
_MOST_NAMED = 3
_MOST_ROWS = 500  # the latest; a longer table would stall the window. The CSV has them all


class UnitsPage(QWidget):
    """The latest is at the top."""

    def __init__(self, bench: Bench, saving: Saving, open_files: Callable[[Sequence[Path]], None]) -> None:
        super().__init__()
        self._bench, self._open_files = bench, open_files
        self._shown: list[Unit] = []
        self.tally, self.table, self.plot = label(scale=1.25, bold=True), text_table("Units"), UnitsPlot()
        self.open_button = button("Open the selected result", self._open)
        self.save_button = button("Save the list…", lambda: saving.units(bench.units), "As CSV, with every sensor")
        self.setLayout(
            column(row((self.tally, 1), self.open_button, self.save_button), (row((self.table, 5), (self.plot, 6)), 1))
        )
        self.table.doubleClicked.connect(self._open)
        self.table.itemSelectionChanged.connect(self._show_chosen)
        bench.units_changed.connect(self._show_units)
        self._show_units()

    def showEvent(self, event: object) -> None:
        self._bench.list_units()  # the command line may have added to them

    def _show_units(self) -> None:
        units = self._bench.units
        self._shown = units[::-1][:_MOST_ROWS]
        outcomes = [unit.outcome for unit in units]
        counts = ", ".join(f"{outcomes.count(outcome)} {outcome}" for outcome in sorted(set(outcomes), reverse=True))
        self.tally.setText(
            f"{len(units)} done: {counts}" if units else "Each unit with a serial number is listed here."
        )
        fill_table(self.table, [_HEADER, *(unit.cells(_MOST_NAMED) for unit in self._shown)])
        for place, unit in enumerate(self._shown):
            colour = QColor(OUTCOME_COLOURS.get(unit.outcome) or VERDICT_COLOURS.get(unit.outcome, "grey"))
            colour.setAlpha(90)
            if item := self.table.item(place, _HEADER.index("Outcome")):
                item.setBackground(colour)
        for one in (self.open_button, self.save_button):
            one.setEnabled(bool(units))
        self.table.clearSelection()
        self._show_chosen()

    def _chosen(self) -> Unit | None:
        """The selected unit, or else the latest."""
        place = self.table.currentRow() if self.table.selectedItems() else 0
        return self._shown[place] if 0 <= place < len(self._shown) else None

    def _show_chosen(self) -> None:
        self.plot.show_units(self._bench.units, self._chosen())

    def _open(self) -> None:
        if (unit := self._chosen()) and unit.path:
            self._open_files([unit.path])
