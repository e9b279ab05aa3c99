"""A calibration record: one HTML file that needs nothing else."""

import base64
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from html import escape
from pathlib import Path

from calibapp import summary
from calibapp.core.calibration import Calibration
from calibapp.core.contracts import Export, Exporter
from calibapp.core.options import Settings
from calibapp.performance import performance_rows, performance_sentence
from calibapp.tables.text_table import parse_number

_STYLE = """
body { font: 15px/1.45 sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em; color: #1a1a1a }
table { border-collapse: collapse } td, th { border-bottom: 1px solid #ccc; padding: .2em .7em; text-align: left }
.number { white-space: nowrap; text-align: right } .long, code { overflow-wrap: anywhere } .wide { overflow-x: auto }
img { max-width: 100% } figure { margin: 1em 0; break-inside: avoid }
.verdict { border-left: .5em solid #777; background: #f3f3f3; padding: .1em 1em }
.apply, .pass { border-color: #009e73 } .not-needed { border-color: #0072b2 } .undecided { border-color: #e69f00 }
.unreliable, .fail { border-color: #d55e00 } .verdict + .verdict { margin-top: .5em }
"""
_DOTS_PER_INCH = 150  # sharp in print, and the file stays small enough to mail
_LONGEST_WORD = 40  # characters; a longer one, such as a path or a hash, may be broken
_BEFORE_UNIT = re.compile(r"(?<=\d) (?=±|(?:dB|k?Hz|degrees|[µm]?s|h|mm|ppm)\b)|(?<=±) ")


class ReportExporter(Exporter):
    summary = "A calibration record in one HTML file: verdict, plots, settings and input hashes."
    extensions = (".html", ".htm")
    holds = "record"

    def export(self, calibration: Calibration, settings: Settings, target: Path) -> Export:
        from calibapp.report.figures import pictures

        result, columns = calibration, summary.per_sensor(calibration)
        rows = [
            [name, *(summary.cell_text(heading, values[index]) for heading, values in columns.items()), flag]
            for index, (name, flag) in enumerate(
                zip(result.sensors, result.status or ("ok",) * len(result.sensors), strict=True)
            )
        ]
        figures = [
            f'<figure><img alt="{escape(picture.caption)}" src="data:image/png;base64,'
            f'{base64.b64encode(picture.as_file("png", _DOTS_PER_INCH)).decode()}">'
            f"<figcaption>{escape(picture.caption)}</figcaption></figure>"
            for picture in pictures(result)
        ]
        title = escape(f"Calibration record of {result.serial}" if result.serial else "Calibration record")
        header, *checks = summary.check_rows(result)
        setup = {
            "Model": result.model,
            "Backend": result.backend,
            "Backends that ran": ", ".join(result.solvers) or "none",
            "Method": result.method,
            **result.settings.get("options", {}),
        }
        parts = [
            f'<!doctype html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
            f"<style>{_STYLE}</style></head><body><h1>{title}</h1>",
            f"<p>Written {datetime.now(UTC):%Y-%m-%d %H:%M} UTC. corrected = correction x recorded + offset.</p>",
            _limits(result),
            f'<div class="verdict {result.verdict}">',
            f"<h2>{summary.HEADLINES[result.verdict]} (verdict: {result.verdict or 'none'})</h2>",
            _list([*result.reasons, *(f"Next: {advice}" for advice in result.advice)]) + "</div>",
            "<h2>Checks</h2>" + _table(header, checks) if checks else "",
            _performance(result),
            *figures,
            "<h2>Sensors</h2>" + _table(["Sensor", *columns, "Status"], rows),
            "<h2>Notes, and what could not be known</h2>" + _list([*result.notes, *result.ambiguities]),
            "<h2>Settings</h2>" + _table(["Setting", "Value"], setup.items()),
            f"<p><code>{escape(summary.as_command(result))}</code></p>" if result.settings.get("files") else "",
            "<h2>Inputs</h2>" + _table(["File", "SHA-256"], [(source.path, source.sha256) for source in result.inputs]),
            "<h2>Versions</h2>" + _table(["Software", "Version"], result.versions.items()),
            "</body></html>\n",
        ]
        return Export("\n".join(parts).encode("utf-8", "replace"), ("Open it in a web browser.",))


def _limits(result: Calibration) -> str:
    if not result.limits:
        return ""
    heading = f"<h2>Limits: {summary.OUTCOMES[result.limits]}</h2>"
    return f'<div class="verdict {result.limits}">{heading}{_list(result.findings["limit_reasons"])}</div>'


def _performance(result: Calibration) -> str:
    if not (rows := performance_rows(result)):
        return ""
    return f"<h2>Against the reference</h2><p>{escape(performance_sentence(result))}</p>{_table(rows[0], rows[1:])}"


def _list(items: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{_unbroken(item)}</li>' for item in items)}</ul>"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
    lines += ["".join(_cell(str(cell)) for cell in row) for row in rows]
    return f"""<div class="wide"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>"""


def _cell(text: str) -> str:
    if parse_number(text) is not None and len(text) <= _LONGEST_WORD:
        return f'<td class="number">{escape(text)}</td>'
    if max(map(len, text.split()), default=0) > _LONGEST_WORD:
        return f'<td class="long">{escape(text)}</td>'
    return f"<td>{_unbroken(text)}</td>"


def _unbroken(text: str) -> str:
    """As HTML in which a number stays on one line with its unit."""
    return _BEFORE_UNIT.sub("&nbsp;", escape(text))
