"""Calibrates many arrays, and opens any of their results."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QCheckBox, QWidget

from calibapp import outputs
from calibapp.core.progress import Monitor
from calibapp.gui import dialogs
from calibapp.gui.bench import Bench
from calibapp.gui.document import Document
from calibapp.gui.widgets import STRETCH, button, column, fill_table, label, row, text_table
from calibapp.gui.wording import in_window_words
from calibapp.setups import Setup
from calibapp.sweeps.batch import run_batch
from calibapp.sweeps.manifest import find_jobs

_ABOUT = (
    "In a folder, each recording or subfolder is one array, and a loose geometry serves those that have none. "
    "A manifest is a table with the columns name and files, and any settings. Finished arrays are not run again."
)


class BatchPage(QWidget):
    def __init__(self, document: Document, bench: Bench, open_files: Callable[[Sequence[Path]], None]) -> None:
        super().__init__()
        self._document, self._bench, self._open_files = document, bench, open_files
        self._results: list[Path] = []
        self.table, self.open_button = text_table("Arrays"), button("Open the selected result", self._open)
        self.folder_button = button(
            "Run a folder…", lambda: self._run(dialogs.choose_folder(self, "The folder of arrays"))
        )
        self.manifest_button = button(
            "Run a manifest…", lambda: self._run(next(iter(dialogs.choose_files(self, "The manifest", [".csv"])), None))
        )
        self.uses_setup = QCheckBox("With the present set-up: its geometry, options, limits and formats")
        actions = row(self.folder_button, self.manifest_button, self.uses_setup, STRETCH, self.open_button)
        self.setLayout(column(label("Many arrays", scale=1.25, bold=True), label(_ABOUT), actions, (self.table, 1)))
        self.table.doubleClicked.connect(self._open)
        bench.changed.connect(lambda: self.uses_setup.setChecked(bench.is_in_use))
        self._show([], Path())

    def _run(self, source: Path | None) -> None:
        if not source or not (folder := dialogs.choose_folder(self, "The folder for the results")):
            return
        if (earlier := sorted(folder.glob(f"*{outputs.CALIB}"))) and not dialogs.confirm_replace(self, earlier):
            return
        rows: list[dict[str, Any]] = []
        chosen = self._bench.setup if self.uses_setup.isChecked() else None
        setup = chosen or Setup()

        def work(monitor: Monitor) -> str:
            jobs, pulse = find_jobs(source, setup.job, folder, chosen), Monitor(cancel=monitor.cancel)
            rows[:], count = run_batch(
                jobs,
                folder,
                setup.exports,
                monitor,
                roles=setup.roles,
                protected=[source],
                pulse=lambda: pulse.report(0),
            )
            return f"Ran {count} of {len(rows)} arrays. The results are in {folder}."

        def done() -> None:
            self._show(rows, folder)
            if chosen:
                self._bench.list_units(folder)

        self._document.write(work, done)

    def _show(self, rows: list[dict[str, Any]], folder: Path) -> None:
        self._results = [folder / (one["name"] + outputs.CALIB) for one in rows]
        cells = [
            [
                one["name"],
                one["verdict"],
                one.get("limits", ""),
                ", ".join(one["flagged"]),
                in_window_words(one["message"]),
            ]
            for one in rows
        ]
        fill_table(self.table, [["Array", "Verdict", "Limits", "Flagged sensors", "Finding"], *cells])
        self.table.setColumnHidden(2, not any("limits" in one for one in rows))
        self.open_button.setEnabled(bool(rows))

    def _open(self) -> None:
        if self.table.currentRow() >= 0:
            self._open_files([self._results[self.table.currentRow()]])
