"""A network analyser's sweep, as the wave that each antenna received from one source."""

import io
import re
from pathlib import Path

import numpy as np

from calibapp.plugin import InputError, Option, Reader, Recording, Settings, Variables
from calibapp_arrays.loading.named_arrays import SWEEP

_MOST_BYTES = 2**27
_MOST_PORTS = 65


class TouchstoneReader(Reader):
    summary = "Touchstone sweeps: one .s1p or .s2p per antenna, or one .sNp per direction of the source."
    extensions = tuple(f".s{ports}p" for ports in (1, 2, 3, 4, 5, 6, 8, 9, 12, 16, 17))
    options = (Option("source_port", "int", 1, "The analyser's port that feeds the source", minimum=1, advanced=True),)

    def recognises(self, path: Path, head: bytes) -> bool:
        ports = re.fullmatch(r"\.s(\d\d?)p", path.suffix.lower())
        return bool(ports and int(ports[1]) <= _MOST_PORTS and b"#" in head)

    def read(self, path: Path, settings: Settings) -> Recording:
        # Not skrf.Network, which would try to unpickle the file.
        from skrf.io.touchstone import Touchstone

        if path.stat().st_size > _MOST_BYTES:
            raise InputError(path, "it is over the limit of 128 MiB for a sweep", "Save fewer frequencies.")
        text = io.StringIO(path.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("latin-1"), newline=None)
        text.name = path.name.lower()
        frequencies, matrices = Touchstone(text).get_sparameter_arrays()
        ports, source = matrices.shape[1], settings["source_port"] - 1
        if source >= ports or not len(frequencies):
            cause = f"it has {ports} port(s) and {len(frequencies)} frequencies"
            raise InputError(path, cause, "Check the file, and the option source_port.")
        received = matrices[:, :, [source]]
        received = np.delete(received, source, axis=1) if ports > 1 else received
        return Variables(path=path, arrays={SWEEP: received, "frequencies": frequencies})
