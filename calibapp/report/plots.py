"""A result's plots, as files of their own."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from calibapp.core.calibration import Calibration
from calibapp.core.contracts import Export, Exporter
from calibapp.core.options import Option, Settings

KINDS = ("png", "svg", "pdf")


class PlotsExporter(Exporter):
    summary = "A folder of the plots, as large PNG, SVG or PDF."
    options = (Option("picture", "text", "png", "The kind of file", choices=KINDS),)
    holds = "record"

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        return Export(dict(plot_files(calibration, [settings["picture"]])), ("Put them in your own report.",))


def plot_files(result: Calibration, kinds: Sequence[str]) -> Iterator[tuple[str, bytes]]:
    """The name and the bytes of each plot, in each of the `kinds`."""
    from calibapp.report.figures import pictures

    for picture in pictures(result):
        for kind in kinds:
            yield f"{picture.name}.{kind}", picture.as_file(kind)
