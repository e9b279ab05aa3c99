import io
import pickle
import struct
import zipfile
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest

import calibapp
from calibapp import pipeline
from calibapp.core.progress import Monitor
from calibapp.inputs import read_geometry
from calibapp.samples import samples
from tests import writers

ROUNDS = 20


def damaged(path, seed=0):
    """Rewrites the file in turn: cut short, or with a few bytes changed, mostly in its header."""
    rng, content = np.random.default_rng(seed), path.read_bytes()
    for index in range(ROUNDS):
        changed = bytearray(content)
        reach = min(len(content), rng.choice([64, 512, 4096, len(content)]))
        if index % 3:
            for place in rng.integers(reach, size=3):
                changed[place] = rng.choice([0, 255, rng.integers(256)])
        else:
            del changed[rng.integers(reach) :]
        path.write_bytes(changed)
        yield


def outcomes(path, work):
    """Whether each damaged form was refused. Anything but a result or one clear line fails the test."""
    refusals = []
    for _ in damaged(path):
        refusals.append(True)
        with suppress(calibapp.InputError):
            work()
            refusals[-1] = False
    return refusals


def prepare(job):
    return pipeline.prepare(job, *pipeline.read(job, Monitor()), Monitor())


@pytest.mark.parametrize("name", writers.NAMES)
def test_a_damaged_recording(tmp_path, walk, name):
    options = writers.write(tmp_path / name, walk.samples[:1200], walk.rate)
    job = pipeline.Job((tmp_path / name,), str(walk.geometry), options=options)
    prepare(job)
    assert any(outcomes(tmp_path / name, lambda: prepare(job)))


@pytest.mark.parametrize("name", ["antennas", "isar", "network", "matrix"])
def test_a_damaged_sample(tmp_path, name):
    job = samples()[name].job
    (path := tmp_path / job.files[0].name).write_bytes(job.files[0].read_bytes())
    assert any(outcomes(path, lambda: prepare(pipeline.Job((path,), job.geometry, options=job.options))))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.csv", "sensor,x,y\n1,0,0\n2,0.1,0\n3,0,0.1\n"),
        ("g.xml", '<MicArray><pos Name="1" x="0" y="0" z="0"/><pos Name="2" x="1" y="0" z="0"/></MicArray>'),
        ("g.cfg", "mapping: { map: (1, 2); }\ngeneral: { mics = ({ mu = (0, 0, 0); }, { mu = (1, 0, 0); }); };"),
    ],
)
def test_a_damaged_geometry(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert any(outcomes(tmp_path / name, lambda: read_geometry(tmp_path / name, {})))


@pytest.mark.parametrize(("name", "write"), [("r.calib", calibapp.save), ("r.csv", calibapp.export)])
def test_a_damaged_result(tmp_path, solved, name, write):
    write(solved("antennas"), tmp_path / name)
    assert any(outcomes(tmp_path / name, lambda: calibapp.load(tmp_path / name)))


def test_declared_sizes_are_refused_before_allocation(cli, walk):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    Path("a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("matrix.npy", header.getvalue())
    for name, dataset in (("a.h5", "time_data"), ("b.h5", "x")):
        with h5py.File(name, "w") as file:
            file.create_dataset(dataset, (10**11, 8), "f4", chunks=(1024, 8))
    Path("a.mat").write_bytes(struct.pack("<5i", 0, 2**30, 2**10, 0, 2) + b"x\0" + bytes(64))
    for name, word in (
        ("a.npy", "limit"),
        ("a.npz", "limit"),
        ("a.h5", "limit"),
        ("b.h5", "limit"),
        ("a.mat", "truncated"),
    ):
        assert cli("calibrate", name, "--geometry", walk.geometry, "-o", "t.csv").refused(name, word)


def test_pickles_are_never_loaded(cli):
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("unpickled"),)

    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", measurements=np.array([Trap()]), matrix=np.eye(2))
    Path("b.npy").write_bytes(pickle.dumps(Trap()))
    for name, word in (("a.npy", "pickled"), ("a.npz", "pickled"), ("b.npy", "not a NumPy file")):
        assert cli("calibrate", name, "-o", "t.csv").refused(name, word)
    assert not Path("unpickled").exists()


def test_xml_entities_are_refused(cli, walk):
    Path("g.xml").write_text(
        '<!DOCTYPE a [<!ENTITY e "0">]><MicArray><pos x="&e;" y="0"/><pos x="1" y="0"/></MicArray>'
    )
    assert cli("calibrate", walk.file, "--geometry", "g.xml", "-o", "t.csv").refused("g.xml", "entities")
