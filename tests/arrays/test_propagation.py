import h5py
import numpy as np
import pytest
import scipy.io

import calibapp
from calibapp_arrays.loading.presets import PRESETS
from calibapp_arrays.physics.propagation.base import Propagation, sphere_of_directions
from calibapp_arrays.physics.propagation.directivity import FirstOrder
from calibapp_arrays.physics.propagation.free import FREE_FIELD
from calibapp_arrays.physics.propagation.sphere import RigidSphere
from tests import ordinary_rooms, radio, rooms, synthetic
from tests.built_arrays import calibrated, left, walked

RING = rooms.layout("circle", 6, 0.09, None)
QUICK = {"stops": 12, "rt60": 0.25}


def test_the_sphere_is_the_incident_plus_the_scattered_wave_and_tends_to_it_from_near():
    points, hertz = 0.05 * sphere_of_directions(12), np.array([300.0, 2000, 6000])
    sphere, wavenumbers = RigidSphere(0.05, points / 0.05), 2 * np.pi * hertz / ordinary_rooms.SPEED
    far, near, nearer = (sphere.steering(points, np.array([[0, 0, 1.0, q]]), wavenumbers)[:, 0] for q in (0, 0.01, 3))
    assert far == pytest.approx(ordinary_rooms.on_sphere(0.05, hertz, points[:, 2] / 0.05).T, abs=1e-3)
    assert near == pytest.approx(far, abs=0.01)
    assert np.all(np.abs(nearer[:, -1] / nearer[:, 0]) > np.abs(far[:, -1] / far[:, 0]))


def test_free_airs_own_formulas_agree_with_the_general_ones():
    rng, wavenumbers = np.random.default_rng(0), np.array([10.0, 40.0])
    points, places = rng.normal(0, 0.05, (5, 3)), np.column_stack([sphere_of_directions(4), rng.random(4)])
    assert FREE_FIELD.coherence(points, wavenumbers) == pytest.approx(
        Propagation.coherence(FREE_FIELD, points, wavenumbers), abs=0.005
    )
    exact, stepped = (
        kind.derivatives(FREE_FIELD, points, places, wavenumbers, np.eye(4)) for kind in (type(FREE_FIELD), Propagation)
    )
    assert exact == pytest.approx(stepped, abs=0.01 * np.abs(exact).max())


def test_opposed_cardioids_share_half_of_a_diffuse_field():
    axes = np.array([[1.0, 0, 0], [-1, 0, 0]])
    assert FirstOrder("cardioid", axes).coherence(1e-4 * axes, np.ones(1))[0, 0, 1] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(("family", "name"), [("on a sphere", "rigid sphere"), ("circle", "free field")])
def test_a_sphere_is_tried_unasked(tmp_path, family, name):
    drawn = walked(0, family, positions=RING, **QUICK)
    result = calibrated(tmp_path, drawn, body=None)
    level, phase = left(result, drawn.errors, but_for=RING)
    assert (result.diagnostics["propagation"], result.verdict, level < 0.2, phase < 1.5) == (name, "apply", True, True)
    assert "sphere" in " ".join(result.notes)
    if family == "on a sphere":  # a body that is not modelled costs the levels little, with sources all round
        plain = calibrated(tmp_path, drawn, body="none")
        assert left(plain, drawn.errors)[0] < 0.45


def test_capsules_face_as_the_geometry_says(tmp_path):
    drawn = walked(1, "directional", positions=RING, **QUICK)
    outwards = calibrated(tmp_path, drawn)
    rows = np.column_stack([RING, np.degrees(np.arctan2(RING[:, 1], RING[:, 0]))])
    np.savetxt(tmp_path / "facing.csv", rows, delimiter=",", header="x,y,z,Azimuth (deg)", comments="")
    assert left(outwards, drawn.errors)[0] < 0.25
    assert calibrated(tmp_path, drawn, geometry=tmp_path / "facing.csv").corrections == pytest.approx(
        outwards.corrections, rel=0.01
    )


def lobed(positions, azimuths, wavelength=radio.WAVELENGTH):
    """Antennas on a mast, which no built-in propagation describes."""
    facing = np.arctan2(positions[:, 1:2], positions[:, :1])
    return radio.waves(positions, azimuths, wavelength) * (1 + 0.6 * np.exp(1j * (np.radians(azimuths) - facing)))


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".sofa"])
def test_a_measured_manifold_serves_any_shape(tmp_path, suffix):
    rng, grid, path = np.random.default_rng(2), np.arange(0.0, 360, 10), tmp_path / f"manifold{suffix}"
    positions, gains = (
        rooms.layout("circle", 8, 0.2, rng),
        np.exp(rng.normal(0, 0.2, 8) + 0.3j * rng.standard_normal(8)),
    )
    wavelength = synthetic.SPEED / synthetic.FREQUENCY
    if suffix == ".sofa":
        hertz = np.fft.rfftfreq(64, 1 / 16000)
        spectra = np.array([lobed(positions, grid, synthetic.SPEED / max(one, 1)).T for one in hertz])
        with h5py.File(path, "w") as file:
            file.attrs.update(Conventions="SOFA", DataType="FIR")
            file["Data.IR"], file["Data.SamplingRate"] = np.fft.irfft(spectra, axis=0).transpose(1, 2, 0), [16000.0]
            file["ReceiverPosition"] = positions
            file["SourcePosition"] = np.column_stack([grid, 0 * grid, 1000 + 0 * grid])
    else:
        arrays = {
            "response": lobed(positions, grid, wavelength)[None],
            "azimuth": grid,
            "frequencies": synthetic.FREQUENCY,
        }
        np.savez(path, **arrays) if suffix == ".npz" else scipy.io.savemat(path, arrays)
    values = gains[:, None] * lobed(positions, rng.uniform(0, 360, 30), wavelength) * np.exp(6j * rng.random(30))
    recording, options = synthetic.save_snapshots(tmp_path, synthetic.noisy(values, rng, 35), positions)
    result = calibapp.calibrate(recording, manifold=path, **options)
    level, phase = rooms.db_and_degrees(rooms.remaining(result.corrections, gains[:, None]))
    assert (result.verdict, result.findings["bearings"], level < 0.15, phase < 1.5) == ("apply", "absolute", True, True)


def test_what_cannot_be_a_sphere_or_has_no_facing_is_refused(cli, tmp_path):
    rooms.save(tmp_path, np.random.default_rng(0).standard_normal((16000, 9)), np.zeros((9, 3)))
    words = ("calibrate", "walk.wav", "--geometry", "grid:3x3:0.04", "-o", "a.csv", "--set")
    assert cli(*words, "body=sphere").refused("do not lie on one sphere")
    assert cli(*words, "directivity=cardioid").refused("which way sensor 5 faces")
    assert cli(*words, "manifold=geometry.csv").refused("no responses by direction")


def test_presets_are_listed_with_their_sources_and_bring_their_body(cli, tmp_path):
    assert all(
        f"{name} " in cli("plugins", "array").out and "from " in preset.notes[0] for name, preset in PRESETS.items()
    )
    assert all(RigidSphere.through(PRESETS[name].positions, 0) for name in ("eigenmike", "zylia", "ambeo"))
    drawn = walked(3, "square", positions=PRESETS["respeaker-usb"].positions, **QUICK)
    device = np.column_stack([drawn.samples.mean(axis=1), drawn.samples, 0 * drawn.samples[:, 0]])
    result = calibrated(tmp_path, drawn, device, geometry="ReSpeaker-USB")
    assert (result.wiring.channels, result.wiring.count, left(result, drawn.errors)[0] < 0.15) == (
        (2, 3, 4, 5),
        6,
        True,
    )
