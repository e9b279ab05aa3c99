"""Complex images, and the files that hold them; and range profiles in CSV."""

import hashlib
import sys

import lxml.etree
import numpy as np
import pytest
import sarkit.sicd

import calibapp
from tests import synthetic
from tests.draws import flying
from tests.real_data import DATA, refocused_chip

TIME = np.linspace(-1, 1, 64)
ERROR = np.exp(1j * (14 * TIME**2 + 6 * TIME**3))


def formed(pulses):
    """The image (range, cross-range) of `pulses` (range bins, pulses), with its spectrum and its scene centred."""
    return np.fft.fftshift(np.fft.fft(np.fft.ifftshift(pulses, axes=1), axis=1), axes=1)


def entropy(image):
    return synthetic.entropy(np.pad(np.fft.ifftshift(np.fft.ifft(image, axis=1), axes=1), ((0, 0), (0, 128))))


@pytest.fixture(scope="module")
def chip():
    """A tapered image with empty aperture ends, sharp and blurred."""
    flight = flying.draw(0, pulses=64, bins=48, points=15, walk=0, snr=5, phase_jitter=False)
    pulses = np.fft.ifft(flight.recorded, axis=1).T * (np.cos(np.pi * TIME / 1.6).clip(0) + 0.01)
    return formed(pulses), formed(pulses * ERROR)


def mstar_bytes(image):
    pixels = np.stack([np.abs(image), np.angle(image) % (2 * np.pi)]).astype(">f4").tobytes()
    header = (
        "\n[PhoenixHeaderVer01.04]\nPhoenixHeaderLength= {:05d}\nnative_header_length= 0\n"
        f"Chip_MD5_CheckSum= {hashlib.md5(pixels).hexdigest()}\n"
        f"NumberOfColumns= {image.shape[1]}\nNumberOfRows= {image.shape[0]}\n[EndofPhoenixHeader]\n"
    )
    return header.format(len(header.format(0))).encode() + pixels


def mstar_image(data, shape):
    sizes, phases = np.frombuffer(data[-8 * shape[0] * shape[1] :], ">f4").reshape(2, *shape)
    return sizes * np.exp(1j * phases)


def vector(name, x, y, z):
    return f"<{name}><X>{x}</X><Y>{y}</Y><Z>{z}</Z></{name}>"


def write_sicd(path, pixels, kind):
    """With only the metadata that SARkit needs, so it warns of what the schema misses."""
    corners = "".join(
        f'<ICP index="{name}"><Lat>{10 + index // 2}</Lat><Lon>{20 + index % 2}</Lon></ICP>'
        for index, name in enumerate(("1:FRFC", "2:FRLC", "3:LRLC", "4:LRFC"))
    )
    root = lxml.etree.fromstring(
        '<SICD xmlns="urn:SICD:1.3.0"><CollectionInfo><CoreName>test</CoreName></CollectionInfo>'
        f"<ImageData><PixelType>{kind}</PixelType><NumRows>{pixels.shape[0]}</NumRows>"
        f"<NumCols>{pixels.shape[1]}</NumCols><FirstRow>0</FirstRow><FirstCol>0</FirstCol>"
        "<SCPPixel><Row>0</Row><Col>0</Col></SCPPixel></ImageData>"
        f"<GeoData><SCP>{vector('ECF', 6378137, 0, 0)}<LLH><Lat>0</Lat><Lon>0</Lon><HAE>0</HAE></LLH></SCP>"
        f"<ImageCorners>{corners}</ImageCorners></GeoData>"
        f"<Grid><Row>{vector('UVectECF', 0, 1, 0)}<SS>1</SS></Row>"
        f"<Col>{vector('UVectECF', 0, 0, 1)}<SS>1</SS></Col></Grid>"
        f"<SCPCOA>{vector('ARPPos', 6383137, -5000, 0)}{vector('ARPVel', 0, 0, 100)}"
        "<SideOfTrack>R</SideOfTrack></SCPCOA>"
        "<Timeline><CollectStart>2020-01-01T00:00:00Z</CollectStart></Timeline></SICD>"
    )
    open_to_all = {"security": {"clas": "U"}}
    metadata = sarkit.sicd.NitfMetadata(
        xmltree=root.getroottree(),
        file_header_part={"ostaid": "test", **open_to_all},
        im_subheader_part={"isorce": "simulated", **open_to_all},
        de_subheader_part=open_to_all,
    )
    with path.open("wb") as stream, sarkit.sicd.NitfWriter(stream, metadata) as writer:
        writer.write_image(pixels)


def test_an_image_is_refocused_in_place_whichever_axis_is_cross_range(tmp_path, chip):
    sharp, blurred = chip
    np.save(tmp_path / "image.npy", blurred.T)
    result = calibapp.calibrate(tmp_path / "image.npy", domain="image", pulse_axis=0)
    calibapp.apply(result, tmp_path / "image.npy", tmp_path / "focused.npy")
    focused = np.load(tmp_path / "focused.npy").T
    assert (result.verdict, result.summary["range_shift"].any()) == ("apply", False)
    assert entropy(focused) < entropy(sharp) + 0.05 < entropy(blurred) - 0.3
    assert np.average(np.arange(64), weights=np.sum(abs(focused) ** 2, axis=0)) == pytest.approx(
        np.average(np.arange(64), weights=np.sum(abs(blurred) ** 2, axis=0)), abs=1.5
    )


def test_an_mstar_chip_comes_back_as_one(cli, tmp_path, chip):
    sharp, blurred = chip
    (tmp_path / "HB0001.015").write_bytes(mstar_bytes(blurred))
    assert cli("calibrate", "HB0001.015", "-o", "a.calib").code == 0
    assert cli("apply", "a.calib", "HB0001.015", "-o", "focused.015").code == 0
    written = (tmp_path / "focused.015").read_bytes()
    assert entropy(mstar_image(written, sharp.shape)) < entropy(sharp) + 0.05
    assert hashlib.md5(written[-8 * sharp.size :]).hexdigest().encode() in written


@pytest.mark.realdata
@pytest.mark.parametrize("name", ["BMP2_HB03787.000", "BTR70_HB03787.004"])
def test_a_measured_chip_gets_its_peak_back(tmp_path, name):
    result, before, after = refocused_chip(DATA / "mstar" / name, tmp_path)
    assert (result.verdict, "moves through" in " ".join(result.reasons + result.notes)) == ("apply", False)
    assert before < -3 < -0.3 < after


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning")
@pytest.mark.parametrize("kind", ["RE32F_IM32F", "RE16I_IM16I", "AMP8I_PHS8I"])
def test_a_sicd_image_comes_back_as_one(tmp_path, chip, kind):
    sharp, blurred = chip
    scaled = blurred / np.abs(blurred).max()
    pixels = np.zeros(blurred.shape, sarkit.sicd.PIXEL_TYPES[kind]["dtype"])
    if kind == "RE16I_IM16I":
        pixels["real"], pixels["imag"] = 30000 * scaled.real, 30000 * scaled.imag
    elif kind == "AMP8I_PHS8I":
        pixels["amp"], pixels["phase"] = np.rint(255 * abs(scaled)), np.rint(np.angle(scaled) * 128 / np.pi) % 256
    else:
        pixels[:] = scaled
    write_sicd(tmp_path / "image.nitf", pixels, kind)
    result = calibapp.calibrate(tmp_path / "image.nitf", assess=False)
    calibapp.apply(result, tmp_path / "image.nitf", tmp_path / "focused.nitf")
    with (tmp_path / "focused.nitf").open("rb") as stream, sarkit.sicd.NitfReader(stream) as reader:
        assert entropy(reader.read_image()) < entropy(sharp) + 0.05
        assert reader.metadata.im_subheader_part.isorce == "simulated"


def test_bad_images_get_one_clear_line(cli, tmp_path, chip, monkeypatch):
    (tmp_path / "short.000").write_bytes(mstar_bytes(chip[1])[:-5])
    assert cli("calibrate", "short.000", "-o", "a.csv").refused("short.000", "bytes of pixels")
    for name in ("a.000", "b.000"):
        (tmp_path / name).write_bytes(mstar_bytes(chip[1]))
    assert cli("calibrate", "a.000", "b.000", "-o", "a.csv").refused("each image on its own")
    np.save("image.npy", chip[1])
    assert cli("calibrate", "image.npy", "--set", "domain=image", "-o", "a.csv").refused("--set pulse_axis=")
    (tmp_path / "cut.nitf").write_bytes(b"NITF02.10" + bytes(50))
    assert cli("calibrate", "cut.nitf", "-o", "a.csv").refused("cut.nitf")
    monkeypatch.setitem(sys.modules, "sarkit.sicd", None)
    assert cli("calibrate", "cut.nitf", "-o", "a.csv").refused("calibapp[sicd]")


def as_cells(row, form):
    if form == "pairs":
        return [f"{part:.6f}" for value in row for part in (value.real, value.imag)]
    return [f"{value:.6f}".replace("j", "i") if form == "matlab" else f" ({value:.6e})" for value in row]


@pytest.mark.parametrize("form", ["pairs", "matlab", "numpy"])
def test_profiles_in_csv_come_back_in_their_form(tmp_path, form):
    profiles, gains = synthetic.pulses(np.random.default_rng(0), count=32, bins=16, scatterers=8, snr=30)
    rows = [as_cells(row, form) for row in profiles.T]
    if form == "pairs":
        header = ["time", *(f"bin{number}_{part}" for number in range(16) for part in ("re", "im"))]
        rows = [header, *([str(index), *row] for index, row in enumerate(rows))]
    (path := tmp_path / "pulses.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    result = calibapp.calibrate(path, model="isar", pulse_axis=0, fast_time="range", assess=False)
    assert np.abs(np.fft.fft(result.corrections[:, 0] * gains, 512)).max() > 0.99 * 32
    calibapp.apply(result, path, out := tmp_path / "focused.csv")
    if form == "pairs":
        numbers = np.loadtxt(out, delimiter=",", skiprows=1)
        focused = numbers[:, 1::2] + 1j * numbers[:, 2::2]
    else:
        focused = np.loadtxt(out.read_text().replace("i", "j").splitlines(), complex, delimiter=",")
    assert focused == pytest.approx(profiles.T * result.corrections, abs=1e-5)


def test_a_csv_of_magnitudes_is_refused(cli):
    np.savetxt("sizes.csv", np.random.default_rng(0).random((20, 12)), delimiter=",")
    assert cli("calibrate", "sizes.csv", "--model", "isar", "-o", "a.csv").refused("no complex samples", "bin1_re")


@pytest.mark.parametrize("row", [0, 1, 12])
def test_a_csv_never_loses_a_pulse_in_silence(cli, tmp_path, row):
    rows = [as_cells(values, "matlab") for values in synthetic.complex_normal(np.random.default_rng(0), 24, 10)]
    rows[row] = ["NaN"] * 10
    (tmp_path / "gap.csv").write_text("".join(",".join(cells) + "\n" for cells in rows))
    assert cli("calibrate", "gap.csv", "--model", "isar", "-o", "a.csv").refused("gap.csv", "a row of zeros")
