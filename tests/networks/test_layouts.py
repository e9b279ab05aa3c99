"""Loggers' own layouts, rebuilt with our numbers. Each must give the plain table's gains."""

import json

import numpy as np
import pandas as pd
import pytest

import calibapp
from tests import loggers
from tests.loggers import TIMES, gain_error

_RNG = np.random.default_rng(0)
HEAT, GAINS = (found := loggers.nodes(_RNG, loggers.weather(_RNG)))[0][:600], found[1]
DAMP = loggers.nodes(_RNG, loggers.weather(_RNG, 60, 8, 9))[0][:600]
WHEN = TIMES[:600]


def stamped(frame, form="%Y-%m-%d %H:%M:%S", name="time"):
    return frame.set_axis(frame.index.strftime(form)).rename_axis(name)


def long(*names):
    """Time, node, quantity and value, under `names`."""
    frames = [
        frame.melt(ignore_index=False).assign(quantity=name)
        for frame, name in zip((HEAT, DAMP), names[4:], strict=True)
    ]
    return pd.concat(frames).reset_index()[["time", "variable", "quantity", "value"]].set_axis(names[:4], axis=1)


def two_quantities(folder):
    pd.concat([HEAT.add_suffix(" lämpö"), DAMP.add_suffix(" kosteus")], axis=1).to_csv(folder / "log.csv")
    return "lämpö"


def header_rows(folder):
    table = pd.concat({"Temp": HEAT, "RH": DAMP}, axis=1).swaplevel(axis=1).sort_index(axis=1)
    lines = [
        "," + ",,".join(HEAT) + ",",
        "Time," + ",".join(table.columns.get_level_values(1)),
        "[UTC]" + ",[%],[°C]" * 3,
    ]
    (folder / "log.csv").write_text("\n".join([*lines, table.to_csv(header=False)]), encoding="utf-8")
    return "Temp"


def german(folder):
    table = long("Zeit", "Gerät", "Messgröße", "Wert", "Temperatur", "Luftfeuchte")
    table = table.assign(
        Datum=table.Zeit.dt.strftime("%d.%m.%Y"), Zeit=table.Zeit.dt.strftime("%H:%M"), Bemerkung="gut"
    )
    table.to_csv(folder / "log.csv", sep=";", decimal=",", index=False, encoding="cp1252")
    return "Temperatur"


def unknown_language(folder):
    long("aika", "laite", "suure", "arvo", "temperature", "humidity").to_csv(folder / "log.csv", index=False)
    return "temperature"


def influx(folder):
    table = long("_time", "_measurement", "_field", "_value", "temp", "rh")
    table.insert(0, "_start", "2025-03-01T00:00:00Z")
    table.insert(0, "table", np.arange(len(table)) // 600)
    table.insert(0, "", "")
    (folder / "log.csv").write_text(
        "#group,false,true,false,true,true,false\n#default,,,,,,\n" + table.to_csv(index=False)
    )
    return "temp"


def home_assistant(folder):
    table = long("last_changed", "entity_id", "kind", "state", "temperature", "humidity")
    table["entity_id"] = "sensor." + table.entity_id + "_" + table.pop("kind")
    table["last_changed"] += pd.to_timedelta(_RNG.uniform(0, 20, len(table)), "s")
    table.assign(state=table.state.astype(str).mask(table.index % 97 == 0, "unavailable")).to_csv(
        folder / "log.csv", index=False
    )
    return "temperature"


def json_records(folder):
    rows = [
        {"ts": int(time.timestamp()), "device": node, "data": {"temp": HEAT[node][time], "hum": DAMP[node][time]}}
        for node in HEAT
        for time in WHEN
    ]
    (folder / "log.json").write_text(json.dumps({"count": len(rows), "results": rows}))
    return "temp"


def parquet(folder):
    HEAT.tz_localize("Europe/Berlin").to_parquet(folder / "log.parquet")


def sensor_community(folder):
    for number, node in enumerate(HEAT):
        table = pd.DataFrame({"P1": DAMP[node], "durP1": np.nan, "P2": HEAT[node]})
        for day, part in table.groupby(WHEN.date):
            part = stamped(part, "%Y-%m-%dT%H:%M:%S", "timestamp").reset_index()
            for name, value in {
                "lon": 9.1,
                "lat": 48.7,
                "location": 70 + number,
                "sensor_type": "SDS011",
                "sensor_id": node,
            }.items():
                part.insert(0, name, value)
            part.to_csv(folder / f"{day}_sds011_sensor_{number}.csv", sep=";", index=False)
    return "P2"


def lascar(folder):
    for node in HEAT:
        table = stamped(
            pd.DataFrame({"Celsius(°C)": HEAT[node], "Humidity(%rh)": DAMP[node]}), name="Time"
        ).reset_index()
        table["Serial Number"] = ["010123456"] + [""] * 599
        table.set_axis(range(1, 601)).to_csv(folder / f"{node}.txt", index_label=node, encoding="cp1252")
    return "temperature"


def ibutton(folder):
    for node in HEAT:
        table = stamped(pd.DataFrame({"Unit": "C", "Value": HEAT[node]}), "%d/%m/%y %I:%M:%S %p", "Date/Time")
        title = "1-Wire/iButton Part Number: DS1922L\nSample Rate:  Every 600 second(s)\n\n"
        (folder / f"{node}.csv").write_text(title + table.to_csv())


def aranet(folder):
    for node in HEAT:
        table = pd.DataFrame({"Carbon dioxide(ppm)": 10 * DAMP[node], "Temperature(°C)": HEAT[node]})
        stamped(table, "%d/%m/%Y %H:%M:%S", "Time(dd/mm/yyyy)").to_csv(folder / f"{node}.csv", quoting=1)
    return "Temperature"


def thingspeak(folder):
    for node in HEAT:
        (folder / node).mkdir()
        table = pd.DataFrame({"entry_id": np.arange(600) + 81, "field1": HEAT[node], "field2": DAMP[node]})
        stamped(table, "%Y-%m-%d %H:%M:%S UTC", "created_at").to_csv(folder / node / "feeds.csv")
    return "field1"


def openaq(folder):
    table = long("datetime", "location", "parameter", "value", "pm25", "o3")
    table.insert(0, "sensors_id", np.arange(len(table)) // 600 + 2160)
    table.insert(0, "location_id", np.arange(len(table)) // 600 % 3 + 74)
    table.assign(lat=21.02, units=np.where(table.parameter == "o3", "ppm", "µg/m³")).to_csv(
        folder / "log.csv", index=False
    )
    return "pm25"


def serial_numbers(folder):
    for serial, node in enumerate(HEAT, 2070412):
        table = pd.DataFrame({f"Temp, °C (LGR S/N: {serial})": HEAT[node], f"Batt, V (LGR S/N: {serial})": 3.1})
        stamped(table, "%m/%d/%y %I:%M:%S %p", "Date Time, GMT-05:00").to_csv(folder / f"{node}.csv")


def battery_beside_probes(folder):
    table = HEAT.add_suffix(" (Deg C)").assign(**{"BattV (Volts)": 12 + 0.01 * DAMP.alder, "RECORD": np.arange(600)})
    table.to_csv(folder / "log.csv")


def rows_before_the_clock_is_set(folder):
    for node in HEAT:
        table = pd.DataFrame({"Time slip (s)": -2.0, "Make": "Acme", "Temp": HEAT[node], "RH": DAMP[node]})
        lines = stamped(table, name="Stamp (UTC)").to_csv().replace(" 0", " ").splitlines()
        lines[1:1] = [f"{1000 + row}s after start,,Acme,21.5" for row in range(35)]
        (folder / f"{node}.csv").write_text("\n".join(lines))
    return "Temp"


def events_with_units(folder):
    for node in HEAT:
        events = [
            pd.DataFrame({"Event": name, "Data": frame[node], "Units": unit})
            for name, frame, unit in (("Temperature", HEAT, "°C"), ("Noise", DAMP, "mV"))
        ]
        pd.concat(events).sort_index().to_csv(folder / f"{node}.csv")
    return "Temperature"


def three_makes(folder):
    for node, heading in zip(HEAT, ("Temp", "Temperature", "Celsius"), strict=True):
        pd.DataFrame({heading: HEAT[node], f"tilt {node}": DAMP[node], "RH": DAMP[node]}).to_csv(folder / f"{node}.csv")
    return "temperature"


LAYOUTS = [
    two_quantities, header_rows, german, unknown_language, influx, home_assistant, json_records, parquet,
    sensor_community, lascar, ibutton, aranet, thingspeak, openaq, serial_numbers, battery_beside_probes,
    rows_before_the_clock_is_set, events_with_units, three_makes,
]  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_loads_or_asks_for_the_quantity(tmp_path, layout):
    quantity, files = layout(tmp_path), sorted(tmp_path.iterdir())
    result = calibapp.calibrate(files, quantity=quantity)
    assert (len(result.sensors), result.verdict, gain_error(result, GAINS) < 0.01) == (3, "apply", True)
    if quantity:
        with pytest.raises(calibapp.InputError, match=r"several quantities.*--set quantity="):
            calibapp.calibrate(files)


@pytest.mark.parametrize("layout", [two_quantities, german, influx, sensor_community, thingspeak])
def test_the_corrected_files_need_no_correction(tmp_path, layout):
    (logs := tmp_path / "logs").mkdir()
    quantity = layout(logs)
    calibapp.apply(calibapp.calibrate(logs, quantity=quantity), logs, tmp_path / "fixed")
    again = calibapp.calibrate(tmp_path / "fixed", quantity=quantity)
    assert np.abs(again.corrections - 1).max() < 0.002


def test_two_quantities_are_never_joined_and_a_heading_may_hold_commas(tmp_path):
    german(tmp_path)
    with pytest.raises(calibapp.InputError, match="--set quantity="):
        calibapp.calibrate(tmp_path / "log.csv", quantity="Druck")
    for node, (name, frame) in zip(HEAT, [("Temp, top", HEAT), ("Temp, top", HEAT), ("humidity", DAMP)], strict=True):
        pd.DataFrame({name: frame[node], "Temp, low": DAMP[node]}).to_csv(tmp_path / f"{node}.tsv", sep="\t")
    assert len(calibapp.calibrate(sorted(tmp_path.glob("*.tsv"))[:2], quantity="Temp, top").sensors) == 2
    with pytest.raises(calibapp.InputError, match="cannot be calibrated against each other"):
        calibapp.calibrate(sorted(tmp_path.glob("*.tsv")), quantity="Temp, top,humidity")


def test_what_is_ambiguous_is_asked_and_options_answer(tmp_path):
    long("when", "a", "b", "c", "x", "y").assign(d=lambda table: 2 * table.c).to_csv(tmp_path / "log.csv", index=False)
    options = {"quantity": "x"}
    for option, answer in (("quantity_column", "b"), ("value_column", "c")):
        with pytest.raises(calibapp.InputError, match=f"--set {option}="):
            calibapp.calibrate(tmp_path / "log.csv", **options)
        options[option] = answer
    assert gain_error(calibapp.calibrate(tmp_path / "log.csv", **options), GAINS) < 0.01


def test_a_log_with_only_its_header_is_named_as_such(tmp_path):
    (tmp_path / "log.csv").write_text("time,A,B,C\n")
    with pytest.raises(calibapp.InputError, match=r"log\.csv: it has a header but no readings"):
        calibapp.calibrate(tmp_path / "log.csv")
    (tmp_path / "log.csv").write_text("site,A,B\nroof,1,2\n")
    with pytest.raises(calibapp.InputError, match="it has no time column"):
        calibapp.calibrate(tmp_path / "log.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize("garbage", [bytes(5000), b'\x93"\x81,1,2,\0,\x13,4,5'], ids=["power cut", "noise"])
def test_a_garbled_line_is_left_out_and_stays_as_it_is(tmp_path, encoding, garbage):
    lines = HEAT.add_suffix(" (°C)").to_csv(lineterminator="\r\n").encode(encoding).split(b"\r\n")
    lines[300] = lines[300][:23] + garbage
    (log := tmp_path / "log.csv").write_bytes(b"\r\n".join(lines))
    result = calibapp.calibrate(log)
    assert (result.offset_unit, gain_error(result, GAINS) < 0.01) == ("°C", True)
    assert "log.csv: line 301 is garbled and was not read." in result.notes
    calibapp.apply(result, log, fixed := tmp_path / "fixed.csv")
    assert fixed.read_bytes().split(b"\r\n")[300] == lines[300]
    assert np.abs(calibapp.calibrate(fixed).corrections - 1).max() < 0.002


@pytest.mark.parametrize(("garbled", "is_dated"), [([0], True), (range(300, 400), True), ([300], False)])
def test_damage_that_could_mislead_is_refused(tmp_path, garbled, is_dated):
    lines = HEAT.to_csv(index=is_dated).splitlines()
    (tmp_path / "log.csv").write_text("\n".join(line + "\0" * (row in garbled) for row, line in enumerate(lines)))
    with pytest.raises(calibapp.InputError, match="it is damaged"):
        calibapp.calibrate(tmp_path / "log.csv")


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_a_unit_in_every_cell_is_read_and_kept(tmp_path, separator, mark):
    HEAT.map(lambda value: f"{value:.2f} °C".replace(".", mark)).to_csv(tmp_path / "log.csv", sep=separator)
    result = calibapp.calibrate(tmp_path / "log.csv")
    assert (result.offset_unit, gain_error(result, GAINS) < 0.01) == ("°C", True)
    calibapp.apply(result, tmp_path / "log.csv", tmp_path / "fixed.csv")
    fixed = pd.read_csv(tmp_path / "fixed.csv", sep=separator, index_col=0)
    assert fixed.stack().str.endswith(" °C").all()
    assert fixed.map(lambda cell: float(cell[:-3].replace(",", "."))).std(axis=1).mean() < 0.3


def test_workings_beside_a_log_are_left_out_and_stay_as_they_are(tmp_path):
    header, *rows = HEAT.to_csv().splitlines()
    lines = [f"{header},,,,", *(f"{row},,,7/21/2017 9:51,23.1" for row in rows)]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    result = calibapp.calibrate(tmp_path / "log.csv")
    assert (result.sensors, any("no heading" in note for note in result.notes)) == (tuple(HEAT), True)
    calibapp.apply(result, tmp_path / "log.csv", tmp_path / "fixed.csv")
    assert (tmp_path / "fixed.csv").read_text().count(",,,7/21/2017 9:51,23.1") == len(rows)
