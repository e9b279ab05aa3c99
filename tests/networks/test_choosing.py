"""Which columns are taken, what is asked, and what is no reading."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import calibapp
from calibapp.assess.findings import timing_faults
from calibapp.plugin import ChoiceNeeded
from calibapp_networks.loading.markers import without_markers
from tests import loggers
from tests.loggers import TIMES, gain_error
from tests.real_data import DATA

_RNG = np.random.default_rng(0)
HEAT, GAINS = loggers.nodes(_RNG, loggers.weather(_RNG))


def taken(folder, table, **options):
    table.to_csv(folder / "log.csv")
    return calibapp.calibrate(folder / "log.csv", **options)


def named(*headings):
    return pd.DataFrame({name: HEAT.iloc[:, place % 3] + place for place, name in enumerate(headings)})


@pytest.mark.parametrize(
    ("headings", "quantity", "count"),
    [
        (["temp_a", "temp_b", "heat_index", "dc_power", "foo"], "temperature", 2),
        (["WindN", "WindS", "WindNStd", "WindSMax"], "WindN,WindS", 2),
        (["WindN", "WindS", "WindNStd", "WindSMax"], "Wind", 2),
        (["Ta_1_Avg", "Ta_2_Avg", "Ta_1_Max", "BattV"], None, 2),
        (["PM25(roof/acme)", "PM25(yard/acme)", "PM25(roof/state)"], None, 3),
        (["PM25(roof/acme)", "PM25(yard/acme)", "PM25(roof/state)"], "PM25(roof/acme),PM25(yard/acme)", 2),
        (["pm25_a", "pm25_b", "monitor"], None, 3),
        (["NO2", "O3", "LCS1"], "NO2,O3", 0),
    ],
)
def test_a_name_takes_its_own_columns(tmp_path, headings, quantity, count):
    if not count:
        with pytest.raises(calibapp.InputError, match="cannot be calibrated against each other"):
            taken(tmp_path, named(*headings), quantity=quantity)
        return
    result = taken(tmp_path, named(*headings), quantity=quantity)
    assert (result.sensors, result.offset_unit) == (tuple(headings[:count]), "")


@pytest.mark.parametrize("quantity", [None, "temp"])
def test_the_first_choice_of_a_question_answers_it(tmp_path, quantity):
    table = named("temp", "temp_2", "irradiance", "foo")
    with pytest.raises(ChoiceNeeded) as asked:
        taken(tmp_path, table, quantity=quantity)
    assert asked.value.choices == ("temperature", "irradiance", "foo")
    assert taken(tmp_path, table, quantity=asked.value.choices[0]).sensors == ("temp", "temp_2")


def test_a_long_table_with_no_header_asks_which_column(tmp_path):
    rows = HEAT[:300].set_axis([7, 8, 9], axis=1).stack().reset_index()
    rows["time"] = rows.time.dt.as_unit("ms").astype("int64") + _RNG.integers(0, 900, len(rows))
    rows.assign(damp=_RNG.normal(50, 1, len(rows))).to_csv(tmp_path / "log.csv", header=False)
    with pytest.raises(ChoiceNeeded, match="column 4 starts"):
        calibapp.calibrate(tmp_path / "log.csv")
    result = calibapp.calibrate(tmp_path / "log.csv", quantity="4")
    assert (result.sensors, np.std(np.log(result.corrections[:, 0] * GAINS)) < 0.01) == (("7", "8", "9"), True)


def test_nodes_that_only_their_coordinates_name_are_deployed(tmp_path):
    rows = [pd.DataFrame({"lat": 22.5, "long": 88 + place / 10, "pm": HEAT[name]}) for place, name in enumerate(HEAT)]
    result = taken(tmp_path, pd.concat(rows))
    assert (result.sensors, "regional signal" in result.method) == (("22.5 88", "22.5 88.1", "22.5 88.2"), True)


@pytest.mark.parametrize(
    "columns",
    [
        {"Fecha": "%y%m%d", "Hora": "%H%M"},
        {"Datum": "%Y-%m-%d", "Tijd (UTC)": "%H:%M:%S"},
        {"time_local": "%Y%m%d_%H%M%S"},
    ],
)
def test_the_time_of_day_is_not_lost(tmp_path, columns):
    stamps = pd.DataFrame({name: TIMES.strftime(form) for name, form in columns.items()}, TIMES)
    stamps.join(HEAT).to_csv(tmp_path / "probes.LOG", index=False)
    result = calibapp.calibrate(tmp_path / "probes.LOG")
    assert result.corrections == pytest.approx(taken(tmp_path, HEAT).corrections)


def test_downloads_that_overlap_are_one_node_whatever_they_are_called(tmp_path):
    for name in HEAT:
        HEAT[name][:1200].rename("T").to_csv(tmp_path / f"{name}.csv")
        HEAT[name][900:].rename("T").to_csv(tmp_path / f"x-{name[::-1]}.csv")
    result = calibapp.calibrate(tmp_path)
    assert (len(result.sensors), gain_error(result, GAINS) < 0.005) == (3, True)


def test_columns_of_one_table_have_no_clocks_of_their_own(tmp_path):
    rng = np.random.default_rng(1)
    readings = loggers.nodes(rng, loggers.weather(rng, smooth=12))[0]
    slow = readings.assign(cedar=readings.cedar.ewm(span=18).mean())
    assert "clock" not in " ".join(taken(tmp_path, slow).notes)
    merged = taken(tmp_path, HEAT.assign(cedar=HEAT.cedar.shift(12)))
    assert ("clock_offsets" in merged.findings, "Check how the table was merged" in " ".join(merged.notes)) == (
        False,
        True,
    )
    assert gain_error(merged, GAINS) < 0.005


@pytest.mark.parametrize("seed", range(5))
def test_a_few_hours_cannot_show_a_clock_offset(tmp_path, seed):
    rng = np.random.default_rng(seed)
    for name in "abcde":
        pd.Series(loggers.weather(rng, smooth=3)[:40], TIMES[:40], name="T").to_csv(tmp_path / f"{name}.csv")
    assert "clock_offsets" not in calibapp.calibrate(tmp_path).findings


@pytest.mark.parametrize(
    ("low", "high", "marker", "kind", "is_gap"),
    [
        (5, 30, -127, "", True),
        (5, 70, 85, "", True),
        (0, 40, -1, "PM2.5", True),
        (-9, 9, -1, "", False),
        (60, 100, 85, "", False),
    ],
)
def test_a_marker_is_a_gap_and_the_same_number_as_a_reading_is_not(low, high, marker, kind, is_gap):
    values = np.linspace(low, high, 401)
    place = 200 if is_gap else np.abs(values - marker).argmin()
    values[place] = marker
    assert np.flatnonzero(np.isnan(without_markers(values, kind))).tolist() == [place] * is_gap


@pytest.mark.realdata
def test_a_plants_logger_and_a_wind_mast():
    plant, mast = DATA / "nrel-pv" / "nrel_RSF_II.csv", DATA / "wind-mast" / "campbell_scientific_demo_data1.csv"
    with pytest.raises(ChoiceNeeded):
        calibapp.calibrate(plant)
    heat = calibapp.calibrate(plant, quantity="temperature")
    assert (all("temp" in name for name in heat.sensors), "clock" in " ".join(heat.notes)) == (True, False)
    light = calibapp.calibrate(plant, quantity="irradiance", reference="poa_irradiance__1055")
    assert (light.verdict, light.summary["rmse_after"][1] < 1.1 * 29.5) == ("apply", True)
    assert calibapp.calibrate(mast, quantity="Spd80mN,Spd80mS").sensors == ("Spd80mN", "Spd80mS")


def test_logs_that_follow_one_another_in_a_table_are_never_averaged(tmp_path):
    with pytest.raises(ChoiceNeeded, match="node_column"):
        taken(tmp_path, pd.concat([HEAT[name].rename("a").to_frame().assign(b=HEAT[name] + 1) for name in HEAT]))
    numbered = [
        HEAT[name][: 100 * 4**place].rename("pm").to_frame().assign(idx=place) for place, name in enumerate(HEAT)
    ]
    assert taken(tmp_path, pd.concat(numbered), node_column="idx").sensors == ("0", "1", "2")


def test_a_loggers_file_needs_no_extension(tmp_path):
    for name in HEAT:
        HEAT[name].to_csv(tmp_path / name, sep="\t", header=False)
    assert gain_error(calibapp.calibrate([tmp_path / name for name in HEAT]), GAINS) < 0.005


def test_probes_at_several_depths_of_a_site_are_nodes_of_their_own(tmp_path):
    rows = [
        pd.DataFrame({"site": site, "temp": HEAT[name] + 9 * place, "depth": place / 2}).shift(place, "min")
        for site in "AB"
        for place, name in enumerate(HEAT)
    ]
    assert taken(tmp_path, pd.concat(rows)).sensors == ("A 0", "A 0.5", "A 1", "B 0", "B 0.5", "B 1")


def test_a_numbered_series_is_offered_and_taken_as_one(tmp_path):
    table = named("T1", "T2", "T_out", "RH_1", "RH_2", "Tariff", "NO2")
    with pytest.raises(ChoiceNeeded, match="T is in T1, T2, T_out;") as asked:
        taken(tmp_path, table)
    assert asked.value.choices == ("T", "humidity", "Tariff", "NO2")
    assert taken(tmp_path, table, quantity="T").sensors == ("T1", "T2", "T_out")
    assert taken(tmp_path, named("NO_a", "NO_b", "NO2"), quantity="NO").sensors == ("NO_a", "NO_b")


def test_two_columns_of_each_nodes_file_are_two_sensors(tmp_path):
    (logs := tmp_path / "logs").mkdir()
    for name in HEAT:
        pd.DataFrame({"left": HEAT[name], "right": 1.25 * HEAT[name], "fan": 1}).to_csv(logs / f"{name}.csv")
    result = calibapp.calibrate(logs, quantity="left,right")
    assert result.sensors == tuple(f"{name} {side}" for name in HEAT for side in ("left", "right"))
    assert result.corrections[::2] / result.corrections[1::2] == pytest.approx(1.25, rel=0.005)
    calibapp.apply(result, logs / "birch.csv", tmp_path / "fixed.csv")
    fixed = pd.read_csv(tmp_path / "fixed.csv")
    assert fixed.left.to_numpy() == pytest.approx(fixed.right.to_numpy(), abs=0.05)


def test_a_name_that_one_file_needs_adds_no_sensor_to_another(tmp_path):
    pd.DataFrame({"fine": HEAT.alder, "dust": HEAT.cedar}).to_csv(tmp_path / "a.csv")
    pd.DataFrame({"fine": HEAT.birch, "dust": HEAT.cedar + 1}).to_csv(tmp_path / "b.csv")
    HEAT.cedar.rename("dust").to_csv(tmp_path / "c.csv")
    assert calibapp.calibrate(tmp_path, quantity="fine,dust").sensors == ("a", "b", "c")


@pytest.mark.parametrize("is_slow", [False, True])
def test_a_slow_probe_is_late_but_its_clock_is_right(tmp_path, is_slow):
    rng = np.random.default_rng(2)
    readings = loggers.nodes(rng, loggers.weather(rng, smooth=3))[0]
    readings["cedar"] = readings.cedar.ewm(alpha=1 / 12).mean() if is_slow else readings.cedar.shift(12)
    for name in readings:
        readings[name].rename("T").to_csv(tmp_path / f"{name}.csv")
    assert calibapp.calibrate(tmp_path).findings.get("clock_offsets") == (None if is_slow else {"cedar": 2})


def test_a_loggers_file_may_have_its_makers_extension(tmp_path):
    HEAT.to_csv(tmp_path / "probes.wtr", sep="\t", date_format="%d.%m.%Y %H:%M")
    assert gain_error(calibapp.calibrate(tmp_path / "probes.wtr"), GAINS) < 0.005


def test_a_position_is_found_whatever_space_its_name_has(tmp_path):
    (tmp_path / "site.csv").write_text("sensor,x,y\nold\u00a0oak,9,0\nbirch,0,0\nalder,0,5\n", encoding="utf-8")
    result = taken(tmp_path, HEAT.rename(columns={"cedar": "old oak"}), geometry=tmp_path / "site.csv")
    assert result.positions[2, 0] == 9


@pytest.mark.parametrize(
    ("times", "said"),
    [(TIMES[:1].repeat(len(TIMES)), "cedar have the same time"), (TIMES.floor("h"), "cedar share their time")],
)
def test_readings_that_share_a_time_are_not_averaged_silently(tmp_path, times, said):
    for name in HEAT:
        HEAT[name].rename("T").set_axis(times if name == "cedar" else TIMES).to_csv(tmp_path / f"{name}.csv")
    assert said in " ".join(calibapp.calibrate(tmp_path).notes)


@pytest.mark.parametrize(
    ("usual", "other", "scale", "shift", "unit"),
    [("air temperature in °C", "air temperature in °F", 1.8, 32, "°C"), ("CO_ppm", "CO_ppb", 1000, 0, "ppm")],
)
def test_a_unit_may_end_a_heading(tmp_path, usual, other, scale, shift, unit):
    for name in HEAT:
        column = (scale * HEAT[name] + shift).rename(other) if name == "cedar" else HEAT[name].rename(usual)
        column.to_csv(tmp_path / f"{name}.csv")
    result = calibapp.calibrate(tmp_path)
    assert (result.sensors, result.offset_unit) == (tuple(HEAT), unit)
    assert f"(cedar) were converted to {unit}" in " ".join(result.notes)


def test_a_particle_counters_two_scales_are_not_two_sensors(tmp_path):
    table = named("pm2_5_cf_1", "pm2_5_atm", "pm2_5_cf_1_b", "pm2_5_atm_b", "humidity")
    for quantity in (None, "PM2.5"):
        with pytest.raises(ChoiceNeeded) as asked:
            taken(tmp_path, table, quantity=quantity)
        assert asked.value.choices[:2] == ("pm2_5_cf_1,pm2_5_cf_1_b", "pm2_5_atm,pm2_5_atm_b")
    for names in (asked.value.choices[1], "pm2_5_cf_1,pm2_5_atm"):
        assert taken(tmp_path, table, quantity=names).sensors == tuple(names.split(","))
    assert len(taken(tmp_path, named("pm25_atm_a", "pm25_atm_b", "pm25_monitor")).sensors) == 3


def test_a_file_that_lacks_the_quantity_is_left_out_unless_it_is_needed(tmp_path):
    for name, heading in zip(HEAT, ("fine", "fine", "dust"), strict=True):
        pd.DataFrame({heading: HEAT[name], "RH": 50 - HEAT[name], "CO2": 400}).to_csv(tmp_path / f"{name}.csv")
    result = calibapp.calibrate(tmp_path, quantity="fine")
    assert result.sensors == ("alder", "birch")
    assert any(note.startswith("Left out, for having no 'fine': cedar.csv.") for note in result.notes)
    (tmp_path / "birch.csv").unlink()
    with pytest.raises(ChoiceNeeded, match=r"cedar\.csv.*Leave this file out") as asked:
        calibapp.calibrate(tmp_path, quantity="fine")
    assert len(calibapp.calibrate(tmp_path, quantity=asked.value.choices[0]).sensors) == 2


@pytest.mark.parametrize("fault", ["clock", "slow", "reversed", "elsewhere"])
def test_a_clock_that_is_minutes_off_is_found_in_a_bench_test(tmp_path, fault):
    rng = np.random.default_rng(3)
    times = pd.date_range("2024-03-01 15:00", periods=1200, freq="2s", name="time")
    bath, other = (pd.Series(rng.uniform(0, 30, 6).repeat(200), times).ewm(alpha=0.1).mean() for _ in range(2))
    odd = {"clock": bath.shift(-1080, "s"), "slow": bath.ewm(alpha=0.004).mean(), "reversed": -bath, "elsewhere": other}
    for name, course in zip(HEAT, (odd[fault], bath, 1.02 * bath), strict=True):
        (course + rng.normal(0, 0.05, len(times))).rename("T").to_csv(tmp_path / f"{name}.csv")
    found = calibapp.calibrate(tmp_path).findings.get("clock_offsets")
    assert found == ({"alder": pytest.approx(-0.3, abs=0.001)} if fault == "clock" else None)


def test_files_with_the_same_columns_have_the_same_node_column(tmp_path):
    rows = HEAT[:600].set_axis([7, 8, 9], axis=1).stack().reset_index()
    # In the second file each node reports in bursts, so that alone it shows no node column.
    late = rows[900:].sort_values("level_1", kind="stable")
    late["time"] = late.time.dt.floor("30min") + pd.to_timedelta(
        600 * (late.level_1 - 7) + late.time.dt.minute % 30, "s"
    )
    for name, part in (("first", rows[:900]), ("second", late.sort_values("time"))):
        part.to_csv(tmp_path / f"{name}.csv", header=False, index=False)
    assert calibapp.calibrate(tmp_path, quantity="3").sensors == ("7", "8", "9")


def test_files_of_one_name_are_called_by_their_folders(tmp_path):
    for name in HEAT:
        (folder := tmp_path / "logs" / name / "raw").mkdir(parents=True)
        HEAT[name].rename("T").to_csv(folder / "log.csv")
    result = calibapp.calibrate(tmp_path / "logs")
    assert result.sensors == tuple(f"{name} raw log" for name in HEAT)
    calibapp.apply(result, tmp_path / "logs", tmp_path / "fixed")
    assert np.abs(calibapp.calibrate(tmp_path / "fixed").corrections - 1).max() < 0.002
    by_place = replace(result, sensors=("log #1", "log #2", "log #3"))
    for name, table in (("named.csv", result), ("placed.csv", by_place)):
        calibapp.apply(table, tmp_path / "logs", tmp_path / name)
    assert (tmp_path / "named.csv").read_text() == (tmp_path / "placed.csv").read_text()


def test_the_two_scales_may_be_in_files_of_their_own(tmp_path):
    for name, heading in zip(HEAT, ("PM10_ATM", "PM10.0_CF1", "PM10_ATM"), strict=True):
        HEAT[name].rename(heading).to_csv(tmp_path / f"{name}.csv")
    with pytest.raises(ChoiceNeeded, match="two scales") as asked:
        calibapp.calibrate(tmp_path)
    assert calibapp.calibrate(tmp_path, quantity=asked.value.choices[0]).sensors == ("alder", "cedar")


def test_columns_that_start_alike_are_offered_as_one_if_they_agree(tmp_path):
    table = named("dust_north", "dust_old mill", "RH", "TEMP", "wave_height")
    table["wave_period"] = np.random.default_rng(1).normal(size=len(table))
    with pytest.raises(ChoiceNeeded) as asked:
        taken(tmp_path, table)
    assert asked.value.choices == ("dust", "RH", "TEMP", "wave_height", "wave_period")
    assert taken(tmp_path, table, quantity="dust").sensors == ("dust_north", "dust_old mill")


@pytest.mark.parametrize(("name", "heading"), [("monitor", "dust"), ("cedar", "PM25")])
def test_a_file_that_seems_to_have_the_quantity_is_asked_for_its_own_name(tmp_path, name, heading):
    for file, own, node in zip(("alder", "birch", name), ("pm2.5 out", "pm2.5 out", heading), HEAT, strict=True):
        pd.DataFrame({own: HEAT[node], "RH": 50 - HEAT[node], "CO2": 400}).to_csv(tmp_path / f"{file}.csv")
    with pytest.raises(ChoiceNeeded, match=f'from: "pm2.5 out,{heading}"'):
        calibapp.calibrate(tmp_path, quantity="pm2.5 out")


def test_empty_columns_are_not_offered(tmp_path):
    with pytest.raises(ChoiceNeeded) as asked:
        taken(tmp_path, named("temp_a", "temp_b", "RH").assign(spare=np.nan))
    assert asked.value.choices == ("temperature", "RH")


def test_choices_are_listed_so_that_each_can_be_copied():
    assert str(ChoiceNeeded(None, "which", "quantity", ["a,b", "c"])).endswith('from: "a,b", c.')
    assert str(ChoiceNeeded(None, "which", "quantity", list("abcdefghijklmn"))).endswith("k, l and 2 more.")


@pytest.mark.parametrize("quantity", [None, "temperature"])
def test_two_probes_under_one_heading_are_two_sensors(tmp_path, quantity):
    (logs := tmp_path / "logs").mkdir()
    HEAT[["alder", "birch"]].set_axis(["Temp, °C"] * 2, axis=1).to_csv(logs / "pair.csv")
    HEAT.cedar.rename("Temp, °C").to_csv(logs / "one.csv")
    result = calibapp.calibrate(logs, quantity=quantity)
    assert result.sensors == ("one", "pair column 2", "pair column 3")
    calibapp.apply(result, logs, tmp_path / "fixed")
    assert np.abs(calibapp.calibrate(tmp_path / "fixed").corrections - 1).max() < 0.002


def test_one_probe_in_two_units_is_one_sensor(tmp_path):
    for name in HEAT:
        pd.DataFrame({"Temp (°C)": HEAT[name], "Temp (°F)": 1.8 * HEAT[name] + 32}).to_csv(tmp_path / f"{name}.csv")
    assert calibapp.calibrate(tmp_path).sensors == tuple(HEAT)


@pytest.mark.parametrize("encoding", ["cp949", "gbk", "big5"])
@pytest.mark.parametrize("heading", ["Temp, °F", "Temp (°F)", "Temp, °F (LGR S/N: 1234567)"])
def test_a_degree_sign_is_known_in_other_code_pages(tmp_path, encoding, heading):
    for name in ("alder", "birch"):
        (1.8 * HEAT[name] + 32).rename(heading).to_csv(tmp_path / f"{name}.csv", encoding=encoding)
    assert calibapp.calibrate(tmp_path).offset_unit == "°F"


@pytest.mark.parametrize(
    ("hours", "words"), [(-0.324571, "19 min behind"), (0.005, "18 s ahead"), (12.75, "12.75 h ahead")]
)
def test_a_clocks_offset_is_said_in_a_unit_that_suits_it(tmp_path, hours, words):
    for name in HEAT:
        HEAT[name].shift(round(3600 * hours) * (name == "alder"), "s").rename("T").to_csv(tmp_path / f"{name}.csv")
    result = calibapp.calibrate(tmp_path, clock_offset=f"alder={hours}")
    for said in (result.notes, timing_faults(result)):
        assert f"The clock of alder is {words}," in " ".join(said)


@pytest.mark.parametrize("heading", ["temperature", "value"])
def test_applying_to_a_folder_skips_the_files_without_the_quantity(tmp_path, heading):
    (logs := tmp_path / "logs").mkdir()
    for name in HEAT:
        HEAT[name].rename(heading if name == "birch" else "temperature").to_csv(logs / f"{name}.csv")
    named("P1", "P2").to_csv(logs / "air.csv")
    result = calibapp.calibrate(logs, quantity="temperature")
    assert "Skipped, for lacking the table's quantity: air.csv." in calibapp.apply(result, logs, tmp_path / "fixed")
    assert sorted(file.stem for file in (tmp_path / "fixed").iterdir()) == list(HEAT)
    assert np.abs(calibapp.calibrate(tmp_path / "fixed").corrections - 1).max() < 0.002
    with pytest.raises(ChoiceNeeded, match="it has no quantity 'temperature'"):
        calibapp.apply(result, logs / "air.csv", tmp_path / "none")
    assert not (tmp_path / "none").exists()
