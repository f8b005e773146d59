"""Every way of writing when a row is, at quarter-hours and when the clocks change."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from paces_env import InputError, read_usage
from paces_env.readers.prices import read_prices
from paces_env.readers.table import ReadOptions

START, STEP = dt.datetime(2024, 6, 13), dt.timedelta(minutes=15)
VALUES = [100 + 37 * q % 91 for q in range(192)]
BERLIN = ZoneInfo("Europe/Berlin")


def long(header, form):
    rows = [header]
    for q, v in enumerate(VALUES):
        t, minutes = START + q * STEP, q % 96 * 15 + 15
        names = {"last": t + STEP - dt.timedelta(minutes=1), "to24": f"{minutes // 60:02d}:{minutes % 60:02d}"}
        names |= {"he": t.hour + 1, "i": q % 4 + 1, "p": q % 96 + 1, "serial": 45456 + q / 96, "part": q % 96 / 96}
        rows.append(form.format(t=t, e=t + STEP, v=v, day=45456 + q // 96, **names))
    return "\n".join(rows)


def across(label):
    header = ",".join(label(START + q * STEP, q) for q in range(96))
    days = [f"2024-06-1{3 + d},{','.join(map(str, VALUES[96 * d : 96 * d + 96]))},9999" for d in (0, 1)]
    return "\n".join(["Amounts in UNIT", f"Date,{header},Total", *days])


def titled():
    rows = []
    for q, v in enumerate(VALUES):
        rows += [f"Report for {START + q * STEP:%d %B %Y}", "Time,UNIT"] * (q % 96 == 0)
        rows.append(f"{START + q * STEP:%H:%M},{v}")
    return "\n".join(rows)


SAME = {
    "ends by name": long("IntervalEnding,UNIT", "{e},{v}"),
    "ends in french": long("Date de fin;UNIT", "{e:%d/%m/%Y %H:%M};{v}"),
    "ends by their run": long("time,UNIT", "{e},{v}"),
    "ends at 24:00": long("date,time,UNIT", "{t:%Y-%m-%d},{to24},{v}"),
    "written ends": long("von;bis;UNIT", "{t:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};{v}"),
    "inclusive ends": long("date,start,end,UNIT", "{t:%Y-%m-%d},{t:%H:%M},{last:%H:%M},{v}"),
    "end before start": long("end,start,UNIT", "{e},{t},{v}"),
    "a date beside full ends": long("date,end time,UNIT", "{t:%Y-%m-%d},{e},{v}"),
    "range": long("period,UNIT", "{t:%m/%d/%Y %I:%M %p} to {e:%m/%d/%Y %I:%M %p},{v}"),
    "a zone west of UTC": long("time,UNIT", "{t:%Y-%m-%dT%H:%M:%S}-04:00,{v}"),
    "a range with a zone": long("time,UNIT", "{t}-04:00 to {e}-04:00,{v}"),
    "a tight range": long("time,UNIT", "{t:%Y-%m-%d %H:%M}-{e:%H:%M},{v}"),
    "range of clocks": long("day,slot,UNIT", "{t:%Y%m%d},{t:%H:%M}-{e:%H:%M},{v}"),
    "hour and interval": long("Date,Delivery Hour,Delivery Interval,UNIT", "{t:%m/%d/%Y},{he},{i},{v}"),
    "period": long("SettlementDate,SettlementPeriod,UNIT", "{t:%Y-%m-%d},{p},{v}"),
    "digits only": long("time,UNIT", "{t:%Y%m%d%H%M},{v}"),
    "german month": long("Zeit;UNIT", "{t:%d}. Juni 2024 {t:%H:%M} Uhr;{v}"),
    "serial": long("Time,UNIT", "{serial:.5f},{v}"),
    "serial day and fraction": long("Date,Time,UNIT", "{day},{part},{v}"),
    "published beside": long("updated,time,UNIT", "{e},{t},{v}"),
    "starts across": across(lambda t, q: f"{t:%H:%M}"),
    "ends across": across(lambda t, q: f"{t + STEP:%H:%M}"),
    "ranges across": across(lambda t, q: f"{t:%H:%M} - {t + STEP:%H:%M}"),
    "periods across": across(lambda t, q: f"P{q + 1}"),
    "dates in titles": titled(),
}


@pytest.fixture
def save(tmp_path):
    def save(content, unit="EUR/kWh"):
        (tmp_path / "file.csv").write_text(content.replace("UNIT", unit), encoding="utf-8")
        return tmp_path / "file.csv"

    return save


@pytest.mark.parametrize("name", SAME)
def test_every_way_of_writing_times_gives_the_same_days(save, name):
    assert read_prices(save(SAME[name])).horizon(START.date(), 0, 15, 192)[0] == tuple(VALUES)
    days = read_usage(save(SAME[name], "Wh"), slot_minutes=15)
    np.testing.assert_allclose(days.usage_w.ravel(), np.multiply(VALUES, 4))
    assert days.dates[0] == START.date()


def test_an_offset_west_of_utc_is_converted(save):
    series = read_prices(save(SAME["a zone west of UTC"]), ReadOptions(timezone="America/Chicago"))
    assert series.horizon(START.date(), 0, 15)[0] == tuple(VALUES[4:100])


def test_a_flag_says_which_end_a_stamp_marks(save):
    cut = long("time,UNIT", "{e},{v}").rpartition("\n")[0]
    assert read_prices(save(cut), ReadOptions(stamps="end")).horizon(START.date(), 0, 15)[0] == tuple(VALUES[:96])
    days = read_usage(save(SAME["ends by their run"], "W"), slot_minutes=15, stamps="start")
    np.testing.assert_allclose(days.usage_w, [VALUES[95:191]])


def test_a_market_day_by_finnish_clocks_is_not_taken_for_ends(save):
    rows = [f"{START + dt.timedelta(hours=h + 1)}+03:00,{h}" for h in range(24)]
    with pytest.raises(InputError, match="--stamps"):
        read_prices(path := save("\n".join(["time,UNIT", *rows])))
    assert read_prices(path, ReadOptions(stamps="start")).horizon(START.date(), 60)[0] == tuple(range(24))


def test_end_stamps_follow_a_change_of_step(save):
    ends = [START + 4 * STEP * (h + 1) for h in range(72)] + [START + STEP * (q + 289) for q in range(288)]
    days = read_usage(save("\n".join(["end,W", *(f"{t},{100 + (t - STEP).hour}" for t in ends)])))
    np.testing.assert_allclose(days.usage_w, [100 + np.arange(24)] * 6)


@pytest.mark.parametrize(("day", "hours"), [((2024, 3, 31), 23), ((2024, 10, 27), 25)])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("end", "{new:%Y-%m-%d %H:%M}"),
        ("end", "{old:%Y-%m-%d %H:%M}"),
        ("start,end", "{t:%Y-%m-%d %H:%M},{new:%Y-%m-%d %H:%M}"),
        ("date,period", "{t:%Y-%m-%d},{n}"),
        ("date,hour ending", "{t:%Y-%m-%d},{n}"),
    ],
)
def test_a_day_when_the_clocks_change(save, day, hours, header, form):
    midnight, hour = dt.datetime(*day, tzinfo=BERLIN).astimezone(dt.UTC), 4 * STEP
    times = [(midnight + h * hour).astimezone(BERLIN) for h in range(hours + 1)]
    rows = [form.format(t=t, old=t + hour, new=times[h + 1], n=h + 1) + f",{h}" for h, t in enumerate(times[:-1])]
    series = read_prices(save("\n".join([f"{header},UNIT", *rows])), ReadOptions(timezone="Europe/Berlin"))
    assert series.horizon(dt.date(*day))[0] == tuple(range(hours))


@pytest.mark.parametrize(
    ("header", "cells", "per_kwh"),
    [
        ("Price/kWh in øre", "", 0.01),
        ("price per kWh (p)", "", 0.01),
        ("$/MWh (CT)", "", 0.001),
        ("Price per kWh,currency", ",ct", 0.01),
        ("price,currency,unit", ",EUR,MWh", 0.001),
    ],
)
def test_a_unit_is_found_wherever_it_stands(save, header, cells, per_kwh):
    assert read_prices(save(long(f"time,{header}", "{t},{v}" + cells))).per_kwh[0] == pytest.approx(100 * per_kwh)


@pytest.mark.parametrize("other", ["WH", "Wh."])
def test_another_spelling_of_a_rows_unit_is_the_same_series(save, other):
    content = long("time,value,unit", "{t},{v},Wh").replace("Wh", other, 5)
    np.testing.assert_allclose(read_usage(save(content), slot_minutes=15).usage_w.ravel(), np.multiply(VALUES, 4))
