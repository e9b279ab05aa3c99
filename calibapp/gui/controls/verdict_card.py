"""The head of a result: what was found, the verdict, and pass or fail in letters that can be read across a bench."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QWidget

from calibapp import summary
from calibapp.core.calibration import Calibration
from calibapp.gui.theme import ORANGE, OUTCOME_COLOURS, VERDICT_COLOURS
from calibapp.gui.widgets import Card, column, label, panel, row
from calibapp.gui.wording import in_window_words

_MOST_LINES = 4
_MOST_ADVICE = 2
_OUTCOME_SCALE = 4.5  # of the usual type, which makes capitals about a centimetre high


class VerdictCard(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.headline, self.finding, self.reasons = label(scale=1.45, bold=True), label(bold=True), label()
        self.outcome = label(scale=_OUTCOME_SCALE, bold=True, wrap=False)
        self._serial = label(scale=1.45, bold=True, wrap=False)
        for text in (self.outcome, self._serial):
            text.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._lamp = panel(layout := column((self.outcome, 1), self._serial))
        layout.setContentsMargins(18, 4, 18, 8)
        layout.setSpacing(0)
        self._lamp.setAutoFillBackground(True)
        self._card = Card(column(self.headline, self.finding, (self.reasons, 1)), ORANGE)
        self.reasons.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setLayout(row(self._lamp, (self._card, 1)))

    def show_result(self, result: Calibration) -> None:
        said = list(result.reasons)
        if result.limits and result.verdict != "unreliable":
            worst, *others = result.findings["limit_reasons"]
            said = [line for line in said if not line.startswith(worst.removesuffix("."))]
            said = [worst, " ".join(others), *said] if others else [worst, *said]
        advice = [f"Next: {line}" for line in result.advice[:_MOST_ADVICE]]
        first, *rest = [*said[: _MOST_LINES - len(advice)], *advice] or [""]
        more = " More under Details." if len(said) + len(result.advice) > 1 + len(rest) else ""
        self.finding.setText(in_window_words(first))
        self.reasons.setText(in_window_words("\n".join(rest)) + more)
        headline = summary.HEADLINES[result.verdict]
        if result.limits == "fail":
            headline = "Outside the limits" + ("; the table would correct it" if _would_correct(result) else "")
        self.headline.setText(f"{result.serial}: {headline}" if result.serial and not result.limits else headline)
        self._card.set_colour(OUTCOME_COLOURS["fail"] if result.limits == "fail" else VERDICT_COLOURS[result.verdict])
        self._lamp.setVisible(bool(result.limits))
        if result.limits:
            self.outcome.setText(summary.OUTCOMES[result.limits])
            below = [result.serial[-24:]] if result.serial else []
            if left_out := len(result.findings.get("not_judged", ())):
                below.append(f"{left_out} not judged")
            self._serial.setText(", ".join(below))
            self._serial.setVisible(bool(below))
            palette = QPalette()
            palette.setColor(QPalette.ColorRole.Window, QColor(OUTCOME_COLOURS[result.limits]))
            palette.setColor(
                QPalette.ColorRole.WindowText, QColor("black" if result.limits == "undecided" else "white")
            )
            self._lamp.setPalette(palette)


def _would_correct(result: Calibration) -> bool:
    """No table mends a dead sensor."""
    left_out = {name for index, name in enumerate(result.sensors) if result.is_left_out(index)}
    return result.verdict == "apply" and not left_out & set(result.outside_limits)
