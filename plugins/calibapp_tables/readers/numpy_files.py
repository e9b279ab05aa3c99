"""NumPy's .npy and .npz. Pickled arrays are refused."""

import zipfile
from functools import partial
from pathlib import Path

from calibapp.plugin import InputError, Reader, Recording, Settings, Variables, read_npy, read_npz
from calibapp_tables.rewriters.numpy_files import rewrite_numpy


class NumpyReader(Reader):
    summary = "NumPy .npy and .npz arrays."
    extensions = (".npy", ".npz")

    def recognises(self, path: Path, head: bytes) -> bool:
        name = head[30:][: int.from_bytes(head[26:28], "little")]
        return head.startswith(b"\x93NUMPY") or (head.startswith(b"PK\x03\x04") and name.endswith(b".npy"))

    def read(self, path: Path, settings: Settings) -> Recording:
        with path.open("rb") as stream:
            start = stream.read(6)
            stream.seek(0)
            if start == b"\x93NUMPY":
                arrays = {"data": read_npy(path, stream, path.stat().st_size)}
            elif zipfile.is_zipfile(stream):
                with zipfile.ZipFile(stream) as archive:
                    arrays = read_npz(path, archive)
            else:
                raise InputError(path, "it is not a NumPy file, or it is truncated", "Save it again with numpy.savez.")
        arrays = {name: values for name, values in arrays.items() if values.dtype.kind in "biufc"}
        return Variables(path=path, arrays=arrays, rewrite=partial(rewrite_numpy, path, arrays))
