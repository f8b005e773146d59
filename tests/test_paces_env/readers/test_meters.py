import datetime as dt
import subprocess
import sys

import numpy as np
import pytest

from paces_env import InputError, read_usage

START = dt.datetime(2024, 6, 13)
DAY_W = 100 + 10 * np.array([5, 1, 9, 3, 7, 0] * 4)


def rows(days=8, minutes=10, start=START):
    """(time, watts, Wh in the step, Wh so far)"""
    total_wh = 5_000_000
    for step in range(days * 1440 // minutes + 1):
        time = start + dt.timedelta(minutes=step * minutes)
        watts = DAY_W[time.hour]
        yield time, watts, watts * minutes / 60, total_wh
        total_wh += watts * minutes / 60


def history(values):
    return ["entity_id,state,last_changed", *(f"sensor.meter,{kwh},{t:%Y-%m-%dT%H:%M:%S}.000Z" for t, kwh in values)]


def counter():
    return [[t, total / 1000] for t, _, _, total in rows(minutes=60)]


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        (tmp_path / "meter.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_usage(tmp_path / "meter.csv", **options)

    return read


SHELLY = "Date/time UTC,Active energy Wh (A),Returned energy Wh (A)"
LAYOUTS = {
    "watts": ["time,power_w", *(f"{t},{w}" for t, w, _, _ in rows())],
    "kilowatts": [
        "Zeit;Leistung (kW)",
        *(f"{t:%d.%m.%Y %H:%M};{w / 1000}".replace(";0.", ";0,") for t, w, _, _ in rows()),
    ],
    "energy": ["start,kWh", *(f"{t},{wh / 1000}" for t, _, wh, _ in rows())],
    "energy by end": ["end,Wh", *(f"{t + dt.timedelta(minutes=10)},{wh}" for t, _, wh, _ in rows())],
    "watt hours by hour and minute": [
        "Date,Hour,Minute,Watt hours",
        *(f"{t:%Y-%m-%d},{t.hour},{t.minute},{wh}" for t, _, wh, _ in rows()),
    ],
    "watts, changing their step": [
        "time,W",
        *(f"{t},{w}" for t, w, _, _ in [*rows(4, 60), *rows(4, 1, START + dt.timedelta(days=4))]),
    ],
    "counter": ["time,reading (Wh)", *(f"{t},{total}" for t, _, _, total in rows())],
    "home assistant": history(counter()),
    "refit": ["Time,Unix,Aggregate,Appliance1", *(f"{t},1379455691,{w},3" for t, w, _, _ in rows())],
    "shelly, shuffled and repeated, changing its step": [
        SHELLY,
        *(f"{t},{wh},0" for t, _, wh, _ in list(rows(4, 1, START + dt.timedelta(days=4)))[:-1]),
        *[f"{t},{wh},0" for t, _, wh, _ in list(rows(4))[:-1]] * 2,
    ],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_days(read, name):
    recording = read(LAYOUTS[name])
    assert recording.dates == [START.date() + dt.timedelta(days=d) for d in range(8)]
    np.testing.assert_allclose(recording.usage_w, np.tile(DAY_W, (8, 1)), rtol=1e-6)


@pytest.mark.parametrize("name", ["watts", "energy", "counter"])
def test_a_gap_costs_its_day_and_is_reported(read, name):
    recording = read(LAYOUTS[name][:150] + LAYOUTS[name][250:])
    assert len(recording.dates) == 7
    np.testing.assert_allclose(recording.usage_w, np.tile(DAY_W, (7, 1)), rtol=1e-6)
    assert "1 gaps too long" in " ".join(recording.notes)


@pytest.mark.parametrize("value", ["", "unavailable", "-1"])
def test_a_missing_reading_is_never_zero(read, value):
    lines = list(LAYOUTS["watts"])
    lines[200] = f"{lines[200].split(',')[0]},{value}"
    assert len(read(lines).dates) == 7


@pytest.mark.parametrize("dip_kwh", [0, 4000, 5004])
def test_a_counter_that_dips_loses_no_energy(read, dip_kwh):
    values = counter()
    values[40][1] = dip_kwh
    recording = read(history(values))
    assert recording.usage_w.sum(axis=1) == pytest.approx([DAY_W.sum()] * 8)
    assert "dipped" in " ".join(recording.notes)


@pytest.mark.parametrize(("dip_kwh", "days"), [(0, 8), (0.5, 7)])
def test_a_counter_that_drops_out_for_hours_invents_no_energy(read, dip_kwh, days):
    values = [[t, kwh - 4970] for t, kwh in counter()]
    values[40][1] = values[41][1] = dip_kwh
    assert read(history(values)).usage_w.sum(axis=1) == pytest.approx([DAY_W.sum()] * days)


def test_a_day_with_most_intervals_missing_is_no_change_of_step(read):
    lines = [line for line in LAYOUTS["energy"] if "06-15" not in line or ":00:00" in line]
    np.testing.assert_allclose(read(lines).usage_w, np.tile(DAY_W, (7, 1)))


def test_a_counter_that_restarts_goes_on(read):
    values = counter()
    restarted = values[:40] + [[t, kwh - values[39][1]] for t, kwh in values[40:]]
    np.testing.assert_allclose(read(history(restarted)).usage_w, np.tile(DAY_W, (8, 1)), rtol=1e-6)


def test_utc_follows_the_zone_given(read):
    assert "--timezone" in read(history(counter())).notes[-1]
    np.testing.assert_allclose(
        read(history(counter()), timezone="Europe/Zurich").usage_w[0], np.roll(DAY_W, 2), rtol=1e-6
    )


def test_a_day_with_a_clock_change_is_left_out(read):
    lines = [SHELLY, *(f"{t},{wh},0" for t, _, wh, _ in rows(start=dt.datetime(2024, 10, 24)))]
    assert [date.day for date in read(lines, timezone="Europe/Zurich").dates] == [25, 26, 28, 29, 30, 31]


@pytest.mark.parametrize(
    ("lines", "flag", "settled"),
    [
        (["time,value", *LAYOUTS["watts"][1:]], "--unit", {"unit": "W"}),
        (["time,a_w,b_w", *(f"{t},{w - 30},30" for t, w, _, _ in rows())], "--column", {"column": "a_w,b_w"}),
        ([*history(counter()), "sensor.door,on,2024-06-13T00:00:00Z"], "--column", {"column": "meter"}),
    ],
    ids=["unit", "columns", "entities"],
)
def test_an_ambiguity_names_its_flag(read, lines, flag, settled):
    with pytest.raises(InputError, match=flag):
        read(lines)
    np.testing.assert_allclose(read(lines, **settled).usage_w[0], DAY_W, rtol=1e-6)


def test_a_short_file_says_so(paces, tmp_path):
    (tmp_path / "short.csv").write_text("\n".join(LAYOUTS["refit"][:100]))
    assert paces("fit", "short.csv").refused("short.csv", "too short")
    assert not (tmp_path / "usage.toml").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.slow
@pytest.mark.long
def test_memory_stays_flat_at_ten_times_the_rows(tmp_path):
    code = "import sys, paces_env; paces_env.read_usage(sys.argv[1]); print(open('/proc/self/status').read())"
    peaks_kb = []
    for days in (30, 300):
        (tmp_path / "m.csv").write_text("\n".join(["time,W", *(f"{t},{w}" for t, w, _, _ in rows(days, 1))]))
        status = subprocess.check_output([sys.executable, "-c", code, tmp_path / "m.csv"], text=True)
        peaks_kb.append(int(status.split("VmHWM:")[1].split()[0]))
    assert peaks_kb[1] - peaks_kb[0] < 15_000


def test_init_does_not_widen_the_band_for_one_rare_peak(paces, tmp_path):
    lines = [f"{t},{9000 if t == START + dt.timedelta(hours=60) else w}" for t, w, _, _ in rows(60, 60)]
    (tmp_path / "m.csv").write_text("\n".join(["time,W", *lines]))
    paces("fit", "m.csv")
    assert "rare peaks" in paces("init", "--usage", "usage.toml", "--band").out
    assert paces("solve", "home.toml", "--json").json["breach_probability"] <= 0.05
    assert paces("solve", "home.toml", "--planner", "robust").code == 3


def test_three_commands_lead_from_exports_to_a_schedule(paces, tmp_path):
    (tmp_path / "history.csv").write_text("\n".join(history(counter())))
    prices = [f"{t:%d.%m.%Y %H:%M};{w},5;1" for t, w, _, _ in rows(2, 60)]
    header = "Datum von;Schweiz [€/MWh] Originalauflösungen;Polen [€/MWh] Originalauflösungen"
    (tmp_path / "smard.csv").write_text("\n".join([header, *prices]), encoding="utf-8")
    fitted = paces("fit", "history.csv", "--timezone", "Europe/Zurich", "--out", "usage.toml", "--json").json
    assert (fitted["days"], fitted["mean_daily_wh"]) == (7, pytest.approx(DAY_W.sum()))
    assert paces("init", "--usage", "usage.toml", "--prices", "smard.csv", "--column", "Schweiz").code == 0
    solved = paces("solve", "home.toml", "--planner", "robust", "--json").json
    assert solved["schedule"][0]["price_per_kwh"] == pytest.approx((DAY_W[0] + 0.5) / 1000)
    assert paces("init").refused("exists already")
    assert paces("fit", "history.csv", "--out", "home.toml").refused("not fitted usage")
    assert paces("init", "shipped.toml", "--usage", "eco-05").code == 0
    assert paces("solve", "usage.toml").refused("paces init --usage")
    assert (paces("init", "sub/plain.toml").code, paces("solve", "sub/plain.toml").code) == (0, 0)
    assert (paces("init", "sub/own.toml", "--usage", "usage.toml").code, paces("solve", "sub/own.toml").code) == (0, 0)
