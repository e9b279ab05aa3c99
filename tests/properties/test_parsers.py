"""Any text gives a value or an InputError."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import calibapp
from calibapp.core.layouts import generated_layout
from calibapp.plugin import InputError, Option, Table, find_sensors, natural_order, parse_number, read_text_table
from calibapp_arrays.fitting.wiring.inspection import as_ranges
from calibapp_arrays.loading.readers.mmwave_config import read_config
from calibapp_arrays.loading.readers.odas import OdasReader
from calibapp_networks.loading.offsets import given_offsets
from calibapp_networks.loading.periods import within
from calibapp_networks.loading.timestamps import read_clock
from calibapp_networks.loading.vocabulary import kind_of, name_and_unit

NAMES = ("left", "right", "mic 3", "4-5")
ODAS = "mapping : { map : ( 1 , 2 ) ; } general : { mics = ( { mu = ( 0 , 0 , 0 ) ; } , { mu = ( 1 , 0 , 0 ) ; } ) ; }"
RADAR = """channelCfg 15 5 0
profileCfg 0 77 7 6 57 0 0 70 1 64 5209 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
frameCfg 0 1 32 0 100 1 0
adcbufCfg -1 0 1 1 1 """
STAMPS = (
    "2024 - 01 - 31 T 13 : 00 : 05 +01:00",
    "31 / 01 / 2024  1 : 05  PM",
    "1 . 2 . 24  24 : 00",
    "13 : 00",
    "Jan  3 ,  2024",
)
# A parser that backtracks takes minutes over these.
LONG = [start + filler * 100_000 + "x" for start in ("", "a(") for filler in "1 (,-"]
tokens = st.one_of(
    st.sampled_from(
        [*'-+.,;:/()[]{}"#%=\n\t ', "", "0", "-1", "1e999", "9" * 5000, "nan", "²", "٣", "Z", "99999", "/*"]
    ),
    st.text(max_size=4),
)
texts = st.lists(tokens, max_size=12).map("".join)


@st.composite
def altered(draw, text, between=" "):
    """`text`, with a few of its words replaced. Wholly random text seldom gets past a parser's first line."""
    words = [word or " " for word in text.split(" ")]
    for _ in range(draw(st.integers(0, 3))):
        words[draw(st.integers(0, len(words) - 1))] = draw(tokens)
    return between.join(words)


def short_texts(text):
    parsers = (
        *(Option("x", kind, None, "", "Hz").parse for kind in ("float", "int", "range", "bool")),
        lambda text: find_sensors("channels", text, NAMES),
        lambda text: given_offsets(text, NAMES, 0),
        lambda text: within(np.arange(3.0), text, True),
        lambda text: kind_of(*name_and_unit(text)),
        lambda text: generated_layout(f"line:8:{text}"),
        parse_number,
        natural_order,
    )
    for parse in parsers:
        with suppress(InputError):
            parse(text)


@settings(max_examples=300)
@given(texts | altered("left = -5 , 2024-06-02 , 1 - 3", ""))
def test_options_channel_lists_and_headings(text):
    short_texts(text)


@pytest.mark.parametrize("text", LONG, ids=range(len(LONG)))
def test_very_long_texts(tmp_path, text):
    short_texts(text)
    (tmp_path / "a.csv").write_text(f"time,{text}\n1,2\n2,{text}\n")
    with suppress(InputError):
        assert list(read_text_table(tmp_path / "a.csv").rows())


@settings(max_examples=150)
@given(st.lists(st.sampled_from(STAMPS).flatmap(lambda stamp: altered(stamp, "")), min_size=1, max_size=4))
@example(["2024-01-31 13:00"])
def test_timestamps(cells):
    table = Table(path=Path("a.csv"), headings=("time", "a"), columns=(np.array(cells, object), np.ones(len(cells))))
    with suppress(InputError):
        assert read_clock(table, None).written.shape == (len(cells),)


@settings(max_examples=200)
@given(altered("title \n time , a (°C) , b \n s , degC , % \n 1 , 2.5 , 3 \n 2 , 2.5 , 4 \n") | texts)
def test_headers(tmp_path, text):
    (tmp_path / "a.csv").write_bytes(text.encode())
    with suppress(InputError):
        assert all(cells for _, cells in read_text_table(tmp_path / "a.csv").rows())


@settings(max_examples=200)
@given(altered(ODAS) | texts)
@example(ODAS)
def test_odas_configurations(tmp_path, text):
    (tmp_path / "a.cfg").write_bytes(text.encode())
    with suppress(InputError):
        assert np.isfinite(OdasReader().read(tmp_path / "a.cfg", {}).positions).all()


@settings(max_examples=300)
@given(altered(RADAR) | texts)
@example(RADAR)
def test_radar_configurations(tmp_path, text):
    (tmp_path / "a.cfg").write_bytes(text.encode())
    with suppress(InputError):
        found = read_config(tmp_path / "a.cfg")
        assert min(found.loops, found.samples, found.sample_rate, found.frequency) > 0


@given(st.lists(st.integers(1, 40), min_size=1, unique=True))
def test_a_proposed_channel_list_reads_back(numbers):
    names = [str(number) for number in range(1, 41)]
    assert [index + 1 for index in find_sensors("channels", as_ranges(numbers), names)] == numbers


@pytest.mark.parametrize(
    ("kind", "unit", "text", "value"),
    [
        ("float", "Hz", "68.36 MHz", 68.36e6),
        ("float", "Hz", "2k", 2000),
        ("float", "m", "3 mm", 0.003),
        ("float", "m", "3 m", 3),
        ("range", "Hz", "500-4k", (500, 4000)),
        ("range", "Hz", "1e-1 to 2 kHz", (0.1, 2000)),
    ],
)
def test_numbers_with_their_units(kind, unit, text, value):
    assert Option("x", kind, None, "", unit).parse(text) == value


@pytest.mark.parametrize("text", ["868 mhz", "2 kg", "1,5"])
def test_a_unit_that_could_be_misread_is_refused(text):
    with pytest.raises(InputError):
        Option("x", "float", None, "", "Hz").parse(text)


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([".csv", ".xlsx", ".calib"]), st.integers(1, 3))
def test_every_table_that_we_read_round_trips(tmp_path, seed, suffix, rows):
    rng = np.random.default_rng(seed)
    names = tuple(rng.permutation(["007", "=A1", "a, b", 'µ "1"', "-3", "1e3", "left; 2"])[:4].tolist())
    saved = calibapp.Calibration(
        sensors=names,
        corrections=np.exp(rng.normal(0, 2, (4, rows)) + 7j * rng.random((4, rows))),
        frequencies=np.sort(rng.uniform(1, 1e10, rows)),
        offsets=rng.normal(0, 100, 4),
        sigma_db=rng.random((4, rows)),
        sigma_deg=rng.random((4, rows)),
    )
    (calibapp.save if suffix == ".calib" else calibapp.export)(saved, path := tmp_path / f"table{suffix}")
    loaded = calibapp.load(path)
    assert loaded.sensors == names
    for name in ("corrections", "frequencies", "offsets", "sigma_db", "sigma_deg"):
        assert getattr(loaded, name) == pytest.approx(getattr(saved, name), rel=1e-6)
