"""Everything that writes: saved calibrations, exports and corrected data."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from calibapp.core.calibration import Calibration
from calibapp.core.contracts import Export, Exporter
from calibapp.core.errors import InputError, Unreliable
from calibapp.core.files import check_target, make_folder, replacing, write_bytes
from calibapp.core.options import Settings, resolve
from calibapp.core.progress import Monitor
from calibapp.inputs import choose_model, expand, read_inputs
from calibapp.registry import EXPORTERS
from calibapp.store.calib_file import encode, read_calib
from calibapp.store.table_file import read_table

CALIB = ".calib"


def load(path: Path) -> Calibration:
    """A .calib file or a correction table, told apart by content."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(path, "it is not an ordinary file", "Give a .calib file or a correction table.")
        with path.open("rb") as stream:
            is_archive = stream.read(2) == b"PK"
    except OSError as error:
        raise InputError(path, f"it cannot be opened ({error.strerror})", "Check the name.") from None
    suffix = path.suffix.lower()
    return read_calib(path) if suffix == CALIB or (is_archive and suffix != ".xlsx") else read_table(path)


def save(calibration: Calibration, target: Path) -> None:
    """Write a .calib file."""
    write_bytes(target, encode(calibration), _sources(calibration))


def choose_exporter(target: Path, name: str | None) -> Exporter:
    """The named exporter, or the one for `target`'s extension."""
    if name is not None:
        return EXPORTERS.get(name)
    exporters = sorted(EXPORTERS.all(), key=lambda exporter: exporter.name)
    suiting = [exporter for exporter in exporters if target.suffix.lower() in exporter.extensions]
    if suiting:
        return min(suiting, key=lambda exporter: exporter.extensions.index(target.suffix.lower()))
    names = ", ".join(exporter.name for exporter in exporters)
    raise InputError(target, "its extension names no format", f"End it in .csv or .calib, or give --format: {names}.")


def render(calibration: Calibration, exporter: Exporter, target: Path, given: Settings) -> Export:
    """What `exporter` would write."""
    if objection := exporter.objection(calibration):
        raise InputError(target, f"format {exporter.name} does not suit this result: {objection}", "Export as csv.")
    return exporter.export(calibration, resolve(exporter.options, given), target)


def export(
    calibration: Calibration,
    target: Path,
    exporter: Exporter,
    given: Settings,
    force: bool = False,
    protected: Iterable[Path] = (),
) -> tuple[str, ...]:
    """Write an export, all of its files or none, and return its notes."""
    if exporter.holds != "record":
        _refuse_unreliable(calibration, target, force)
    output = render(calibration, exporter, target, given)
    if isinstance(output.content, Mapping):
        check_target(target)
        make_folder(target)
        files = {target / Path(name).name: content for name, content in output.content.items()}
    else:
        files = {target: output.content} | {target.with_suffix(end): content for end, content in output.beside.items()}
    sources = [*_sources(calibration), *protected]
    with ExitStack() as stack:
        for path, content in files.items():
            stack.enter_context(replacing(path, sources)).write_bytes(content)
    return output.notes


def apply(
    calibration: Calibration,
    files: Sequence[Path],
    target: Path,
    model_name: str | None,
    given: Settings,
    monitor: Monitor,
    force: bool = False,
    protected: Iterable[Path] = (),
) -> None:
    """Write the corrected data, reading `files` with the options that the calibration was made with.

    If `target` is a folder, each file is corrected on its own and keeps its name.
    """
    _refuse_unreliable(calibration, target, force)
    given = {**calibration.settings.get("options", {}), **given}
    files = expand(files)
    if target.is_dir() or not target.suffix:
        check_target(target)
        make_folder(target)
        for index, file in enumerate(files):
            _correct(
                calibration, [file], target, model_name, given, monitor.share(index, len(files)), [*files, *protected]
            )
    else:
        _correct(calibration, files, target, model_name, given, monitor, [*files, *protected])


def _correct(
    calibration: Calibration,
    files: Sequence[Path],
    target: Path,
    model_name: str | None,
    given: Settings,
    monitor: Monitor,
    protected: list[Path],
) -> None:
    inputs = read_inputs(files, None, given, monitor.part(0, 0.05, "Reading"))
    model = choose_model(model_name or calibration.model or None, inputs, given)
    if target.is_dir():
        own = files[0].suffix.lower()
        target /= files[0].stem + (own if own in model.output_extensions else (*model.output_extensions, own)[0])
    if model.output_extensions and target.suffix.lower() not in model.output_extensions:
        raise InputError(target, "this data cannot be written so", f"End it in {', '.join(model.output_extensions)}.")
    with replacing(target, [*_sources(calibration), *protected]) as temporary:
        try:
            model.apply(
                calibration, inputs, resolve(model.options, given), temporary, monitor.part(0.05, 1, "Correcting")
            )
        except InputError as error:
            raise (InputError(target, error.cause, error.cure) if error.source == temporary else error) from None


def _refuse_unreliable(calibration: Calibration, target: Path, force: bool) -> None:
    if calibration.verdict == "unreliable" and not force:
        raise Unreliable(
            target, "it was not written, because the verdict is unreliable", "Use --force to write it anyway."
        )


def _sources(calibration: Calibration) -> list[Path]:
    return [Path(source.path) for source in calibration.inputs]
