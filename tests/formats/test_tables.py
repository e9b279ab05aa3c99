from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calibapp
from calibapp.inputs import read_geometry
from calibapp.plugin import split_unit
from calibapp_arrays.loading.anchors import read_anchors
from tests import synthetic

POSITIONS = np.round(np.random.default_rng(0).uniform(-0.3, 0.3, (6, 3)), 4)
styles = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "title": st.sampled_from([[], ["Lab café, bench 2"], ["Exported 2024-03-01", ""]]),
        "case": st.sampled_from([str, str.upper, str.title]),
        "gaps": st.booleans(),
    }
)


def save(path, frame, marks, encoding, ending, title, case, gaps):
    lines = (
        frame.rename(columns=case).to_csv(sep=marks[0], decimal=marks[1], index=False, lineterminator="\n").split("\n")
    )
    if gaps:
        lines[3:3] = ["", marks[0] * (frame.shape[1] - 1)]
    path.write_bytes(ending.join([*title, *lines]).encode(encoding))
    return path


@given(styles, st.sampled_from([("", 1), (" (m)", 1), (" [mm]", 1000), ("_cm", 100)]), st.permutations(range(4)))
def test_a_geometry_however_it_is_saved(tmp_path, style, unit, order):
    frame = pd.DataFrame(np.round(POSITIONS * unit[1], 4), columns=[axis + unit[0] for axis in "xyz"])
    frame["sensor"] = names = [f"µ{number}" for number in range(6)]
    found = read_geometry(save(tmp_path / "g.csv", frame.iloc[:, order], **style), {})
    assert found.positions == pytest.approx(POSITIONS)
    assert list(found.names) == names


def test_geometries_in_the_fields_own_formats(tmp_path):
    import acoular

    acoular.MicGeom(pos_total=POSITIONS.T).export_mpos(str(tmp_path / "g.xml"))
    pd.DataFrame(POSITIONS, columns=list("xyz")).to_excel(tmp_path / "g.xlsx", startrow=2, startcol=1, index=False)
    mics = ",\n".join(
        f"{{ mu = ({x:+}, {y:+}, {z:+}); sigma2 = (0.0, 0.0); }} # mu = (9, 9, 9)\n" for x, y, z in POSITIONS
    )
    (tmp_path / "g.cfg").write_text(f"mapping: {{ map: (2, 3, 4, 5, 7, 6); }}\ngeneral: {{ mics = (\n{mics});\n}};")
    for name in ("g.xml", "g.xlsx", "g.cfg"):
        assert read_geometry(tmp_path / name, {}).positions == pytest.approx(POSITIONS)
    assert read_geometry(tmp_path / "g.cfg", {}).channels == (2, 3, 4, 5, 7, 6)


@pytest.mark.parametrize(
    ("words", "points"),
    [
        ("line:3:0.5", [-0.5, 0, 0.5]),
        ("grid:2x2:2", [-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]),
        ("circle:4:2", [2, 2j, -2, -2j]),
    ],
)
def test_generated_geometries(words, points):
    assert read_geometry(words, {}).positions @ [1, 1j, 1] == pytest.approx(points)


@pytest.mark.parametrize("last", ["Total,0.3,0.1", "mean:,0.1,0.033", "Sum,,"])
def test_a_row_that_sums_up_is_no_sensor(tmp_path, last):
    (tmp_path / "g.csv").write_text(f"sensor,x,y\na,0,0\nb,0.1,0\nc,0.2,0.1\n{last}\n")
    geometry = read_geometry(tmp_path / "g.csv", {})
    assert (geometry.names, len(geometry.notes)) == (("a", "b", "c"), 1)


def test_a_unit_in_wide_brackets():
    assert split_unit("north \uff08°C\uff09") == ("north", "°C")


def test_latitude_and_longitude_become_metres(tmp_path):
    (tmp_path / "g.csv").write_text("station,lat,lon\na,60.00,10.00\nb,60.01,10.00\nc,60.00,10.02\n")
    a, b, c = read_geometry(tmp_path / "g.csv", {}).positions
    assert [*(b - a), *(c - a)] == pytest.approx([0, 1112, 0, 1112, 0, 0], abs=1)


def test_millimetres_without_a_unit_are_an_implausible_size(cli, walk):
    np.savetxt("g.csv", 1000 * walk.positions, delimiter=",", header="x,y,z", comments="")
    for band in ((), ("--band", 500, 4000)):
        assert cli("calibrate", walk.file, "--geometry", "g.csv", *band, "-o", "t.csv").refused(
            "g.csv", "implausible size"
        )


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    """A clean table of four nodes over a month's end, and its result."""
    readings = synthetic.network(np.random.default_rng(0), "constant", nodes=4, steps=120, memory=0.7)[0].round(2)
    frame = pd.DataFrame(readings.T, columns=[f"{name} (°C)" for name in "abcd"])
    frame.insert(0, "time", pd.date_range("2024-02-28", periods=120, freq="h"))
    frame.to_csv(path := tmp_path_factory.mktemp("logs") / "clean.csv", index=False)
    return frame, calibapp.calibrate(path)


def agree(result, expected):
    return np.allclose(result.corrections, expected.corrections) and np.allclose(result.offsets, expected.offsets)


DATES = [
    "%Y-%m-%dT%H:%M:%SZ",
    "%d.%m.%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d/%m/%y %H:%M",
    "%Y/%m/%d %H:%M",
    "%d-%b-%Y %H:%M",
    "%Y%m%d%H%M",
]


@given(styles, st.sampled_from(DATES), st.sampled_from([np.nan, "NA", "-9999", "#N/A"]))
def test_logs_however_they_are_saved(tmp_path, logs, style, spelling, marker):
    frame, expected = logs
    cells = frame.iloc[:, 1:].map(
        lambda value: marker if value != value else str(value).replace(".", style["marks"][1])
    )
    cells.insert(0, "time", frame["time"].dt.strftime(spelling))
    assert agree(calibapp.calibrate(save(tmp_path / "logs.csv", cells, **style)), expected)


def test_logs_in_a_workbook_and_from_a_campbell_logger(tmp_path, logs):
    frame, expected = logs
    frame.to_excel(tmp_path / "logs.xlsx", index=False)
    head = ['"TOA5","Mast","CR1000","1","OS","CPU:a.CR1","2","Hourly"', '"TIMESTAMP","RECORD","a","b","c","d"']
    head += ['"TS","RN","Deg C","Deg C","Deg C","Deg C"', '"","","Avg","Avg","Avg","Avg"']
    rows = [
        ",".join([f'"{time}"', str(n), *map(str, values)]).replace("nan", '"NAN"')
        for n, time, *values in frame.itertuples()
    ]
    (tmp_path / "mast.dat").write_text("\r\n".join([*head, *rows]))
    for name, unit in (("logs.xlsx", "°C"), ("mast.dat", "Deg C")):
        result = calibapp.calibrate(tmp_path / name)
        assert (agree(result, expected), result.sensors, result.offset_unit) == (True, tuple("abcd"), unit)


def test_dates_and_numbers_that_could_be_read_two_ways_are_asked_about(cli):
    rows = [f"{day:02}/{month:02}/2024,{day * month},{day + month}" for month in (1, 2) for day in range(1, 11)]
    Path("daily.csv").write_text("\n".join(["date,a,b", *rows]))
    assert cli("calibrate", "daily.csv", "-o", "t.csv").refused("day first or month first", "--set date_order=")
    Path("big.txt").write_text("\n".join(["time\ta\tb", *(f"{step}\t1,{step}17\t2,{step}31" for step in range(10))]))
    assert cli("calibrate", "big.txt", "-o", "t.csv").refused("two ways", "--set decimal=")


@pytest.mark.parametrize(
    ("row", "cause"), [("Total,190,25", "line 4, 'Total', sums up"), ("mast,12,5,3", "line 4 has more cells")]
)
def test_a_source_list_takes_no_total_and_no_split_number(tmp_path, row, cause):
    (tmp_path / "sources.csv").write_text(f"name,azimuth,elevation\nroof,150,20\nhill,40,5\n{row}\n")
    with pytest.raises(calibapp.InputError, match=cause):
        read_anchors(tmp_path / "sources.csv")


def test_a_tables_status_may_be_typed_in_capitals(tmp_path):
    (tmp_path / "table.csv").write_text("sensor,correction_db,status\na,1,OK\nb,0,Dead\n")
    assert calibapp.load(tmp_path / "table.csv").status == ("ok", "dead")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("", "header but no sensors"), (",1\n,2\n", "line 2 names no sensor"), ("a\0b,1\ncd,2\n", "it is damaged")],
)
def test_a_broken_table_is_refused_with_its_cause(tmp_path, rows, cause):
    (tmp_path / "table.csv").write_text(f"sensor,correction_db\n{rows}")
    with pytest.raises(calibapp.InputError, match=cause):
        calibapp.load(tmp_path / "table.csv")


def test_a_table_of_serial_numbers_cannot_spare_a_garbled_row(tmp_path):
    rows = "".join(f"{2000000000 + row},1{chr(0) * (row == 30)}\n" for row in range(50))
    (tmp_path / "table.csv").write_text(f"sensor,correction_db\n{rows}")
    with pytest.raises(calibapp.InputError, match="it is damaged"):
        calibapp.load(tmp_path / "table.csv")
