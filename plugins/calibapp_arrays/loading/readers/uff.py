"""Universal File Format, dataset 58: one time record per channel."""

import contextlib
import io
import re
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from calibapp.plugin import InputError, Reader, Recording, Settings, Waveforms, check_size
from calibapp_arrays.loading.readers.uff_rewrite import rewrite_uff

_TIME_FUNCTIONS = (0, 1)  # general, and time response
_SIX_DIGITS = 6e-6  # the step is stored with so many, which would turn 48000 Hz into 48000.08


class UffReader(Reader):
    summary = "UFF / UNV dataset 58, ASCII or binary: one time record per channel."
    extensions = (".uff", ".unv", ".uff58")

    def recognises(self, path: Path, head: bytes) -> bool:
        return bool(re.match(rb" {4}-1 *\r?\n {2,4}(58b?|151|164|15|2411)\b", head))

    def read(self, path: Path, settings: Settings) -> Recording:
        import pyuff

        check_size(path, "reading it", 2 * path.stat().st_size)
        with path.open("rb") as stream:
            stream.seek(max(path.stat().st_size - 200, 0))
            if not stream.read().rstrip().endswith(b"    -1"):
                raise InputError(path, "it is truncated: its last dataset does not end", "Copy or export it again.")
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            file = pyuff.UFF(str(path))
            records = [file.read_datasets(int(index)) for index in np.flatnonzero(file.get_dataset_types() == 58)]
        places = [place for place, record in enumerate(records) if record["func_type"] in _TIME_FUNCTIONS]
        records = [records[place] for place in places]
        if not records:
            raise InputError(path, "it holds no time records (dataset 58)", "Export the time data, not spectra.")
        steps = {record["abscissa_inc"] if record["abscissa_spacing"] else 0 for record in records}
        if len(steps) > 1 or not (step := steps.pop()) > 0:
            raise InputError(path, "its records are not all evenly sampled at one rate", "Export them at one rate.")
        if any(len(record["data"]) < record["num_pts"] for record in records):
            raise InputError(path, "a record has fewer samples than it declares", "Copy or export it again.")
        lengths = [record["num_pts"] for record in records]
        samples = np.stack([record["data"][: min(lengths)] for record in records], axis=1)
        rate = round(1 / step) if abs(round(1 / step) * step - 1) < _SIX_DIGITS else 1 / step
        labels = tuple(f"{record['rsp_node']}:{record['rsp_dir']}" for record in records)
        whole = Waveforms(
            path=path,
            sample_rate=float(rate),
            length=len(samples),
            channels=len(records),
            read=lambda start, count: samples[start : start + count],
            labels=labels if len(set(labels)) == len(labels) else (),
            units=tuple(re.sub("^NONE$", "", record["ordinate_axis_units_lab"].strip()) for record in records),
            starts=np.array([record["abscissa_min"] for record in records], float),
            suffixes=self.extensions,
            notes=(
                (f"{path.name}: the records differ in length and were cut to the shortest.",)
                if len(set(lengths)) > 1
                else ()
            ),
        )
        columns = {place: record["data"][: record["num_pts"]] for place, record in zip(places, records, strict=True)}
        return replace(whole, rewrite=partial(rewrite_uff, whole, columns))
