"""A calibration in a few lines or a small table, for the terminal, the window and the report."""

import math
import shlex
import subprocess
from dataclasses import asdict
from typing import Any

import numpy as np

from calibapp.assess.compare import Drift
from calibapp.core import platform
from calibapp.core.arrays import Array, unit
from calibapp.core.calibration import Calibration
from calibapp.core.checks import QUESTIONS

HEADLINES = {
    "apply": "Apply this table",
    "not-needed": "No correction is needed",
    "unreliable": "Do not use this table",
    None: "Not assessed",
}
OUTCOMES = {"pass": "PASS", "fail": "FAIL", "undecided": "UNDECIDED"}
_HEADINGS = {
    "off_db": "Level off by (dB)",
    "off_deg": "Phase off by (°)",
    "level_db": "Sensor level (dB)",
    "delay_us": "Sensor lag (µs)",
    "polarity": "Polarity",
    "sensitivity_per_pa": "Sensitivity (per Pa)",
    "sensitivity_dbfs": "dBFS at 94 dB",
    "gain": "Sensor gain",
    "bias": "Sensor offset",
    "reads_high": "Reads high by",
    "sigma_offset": "± offset",
    "usual_reading": "Usual reading",
    **{
        f"{key}_{when}": f"{name} {when}"
        for key, name in (("slope", "Slope"), ("intercept", "Intercept"), ("r2", "R²"), ("rmse", "RMSE"))
        for when in ("before", "after")
    },
    "nrmse_before": "NRMSE before (%)",
    "nrmse_after": "NRMSE after (%)",
    "clock_hours": "Clock ahead (h)",
    "moved_mm": "Off its position (mm)",
    "range_shift": "Range shift (bins)",
    "drift_percent": "Gain drift (%)",
}
_LEADING = (
    *("off_db", "off_deg"),
    *("level_db", "delay_us", "sensitivity_dbfs", "sensitivity_per_pa"),
    *("reads_high", "gain", "bias", "rmse_before", "rmse_after"),
)


def per_sensor(result: Calibration, column: int | None = None) -> dict[str, Array]:
    """One number per sensor under each heading, at frequency number `column` or else the middle one."""
    column = result.corrections.shape[1] // 2 if column is None else column
    corrections = result.corrections[:, column]
    table = {"Correction (dB)": 20 * np.log10(np.abs(corrections))}
    if result.sigma_db is not None:
        table["± dB"] = result.sigma_db[:, column]
    if np.iscomplexobj(corrections) or (corrections < 0).any():
        table["Correction (°)"] = np.degrees(np.angle(unit(corrections) + 0.0))
        if result.sigma_deg is not None:
            table["± °"] = result.sigma_deg[:, column]
    if result.offsets is not None:
        table[f"Offset ({result.offset_unit})" if result.offset_unit else "Offset"] = result.offsets
    return table | {heading_of(result, name): values for name, values in result.summary.items()}


def leading(result: Calibration) -> list[str]:
    """The headings of `per_sensor`, with those that state the finding first."""
    first = [heading_of(result, name) for name in _LEADING if name in result.summary]
    return list(dict.fromkeys([*first, *per_sensor(result)]))


def heading_of(result: Calibration, name: str) -> str:
    """The heading for a key of the result's `summary`."""
    has_unit = result.offset_unit and name.startswith(("bias", "reads_high", "sigma_offset", "rmse", "intercept"))
    return _HEADINGS.get(name, name) + (f" ({result.offset_unit})" if has_unit else "")


def cell_text(heading: str, value: float) -> str:
    """A number of `per_sensor` as it is shown."""
    if not math.isfinite(value):
        return ""
    if heading == "Polarity":
        return "reversed" if value < 0 else "normal"
    if heading.startswith(("Slope", "R²", "Intercept", "RMSE", "Reads")):
        return f"{value:.3f}" if heading.startswith(("Slope", "R²")) else f"{value + 0.0:.3g}"
    if "offset" in heading.lower() or heading.startswith("Sensitivity") or ("gain" in heading and "%" not in heading):
        return f"{value:.4g}"
    return f"{round(value, 2) + 0.0:.2f}"


def check_rows(result: Calibration) -> list[list[str]]:
    """Every check behind the verdict, under a header."""
    rows = [["Question", "Check", "Outcome", "Value", "Limit", "Finding"]]
    for check in result.checks:
        outcome = "passed" if check.passed else "failed"
        rows.append(
            [QUESTIONS[check.question], check.name, outcome, f"{check.value:.3g}", f"{check.limit:.3g}", check.sentence]
        )
    return rows


def drift_rows(drift: Drift) -> list[list[str]]:
    """Each sensor's change, under a header."""
    columns = {
        "Change (dB)": drift.change_db,
        "± dB": drift.sigma_db,
        "Change (°)": drift.change_deg,
        "± °": drift.sigma_deg,
    }
    if np.nan_to_num(drift.change_offset).any():
        columns["Change of offset"] = drift.change_offset
        if drift.sigma_offset is not None:
            columns["± offset"] = drift.sigma_offset
    return [["Sensor", *columns, "Status", ""]] + [
        [
            name,
            *(cell_text(heading, values[index]) for heading, values in columns.items()),
            drift.status[index],
            "* significant" if drift.significant[index] else "",
        ]
        for index, name in enumerate(drift.sensors)
    ]


def drift_sentences(drift: Drift) -> tuple[str, str]:
    changed = ", ".join(np.array(drift.sensors)[drift.significant]) or "none"
    removed = f"The changes are those of the corrections. Removed as unknowable: {drift.removed}."
    if np.isnan(drift.sigma_db).all():
        return removed, "A calibration has no uncertainty, so no change of gain can be judged."
    return removed, f"Changed beyond their uncertainty: {changed}."


def as_json(result: Calibration) -> dict[str, Any]:
    """What `--json` prints: everything but the table itself."""
    return plain(
        {
            **result.findings,
            "verdict": result.verdict,
            "reasons": result.reasons,
            "advice": result.advice,
            "checks": [asdict(check) for check in result.checks],
            "model": result.model,
            "backend": result.backend,
            "solvers": result.solvers,
            "method": result.method,
            "flagged": {name: flag for name, flag in zip(result.sensors, result.status, strict=False) if flag != "ok"},
            "ambiguities": result.ambiguities,
            "notes": result.notes,
            "sensors": result.sensors,
            "summary": result.summary,
            "diagnostics": result.diagnostics,
        }
    )


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for numbers that are not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_command(result: Calibration, output: str = "calibration.csv") -> str:
    """The command line that makes `result` again."""
    settings = result.settings
    words = ["calibapp", "calibrate", *settings.get("files", []), "--model", result.model]
    words += ["--geometry", settings["geometry"]] if settings.get("geometry") else []
    words += ["--backend", result.backend] if result.backend != "auto" else []
    words += [f"--no-{step}" for step in ("refine", "assess") if not settings.get(step, True)]
    for name, value in settings.get("options", {}).items():
        words += ["--set", f"{name}={','.join(map(str, value)) if isinstance(value, list) else value}"]
    words += ["-o", output]
    return subprocess.list2cmdline(words) if platform.is_windows() else shlex.join(words)
