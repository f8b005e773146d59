"""Choosing among series, pairing usage with solar, and joining parts."""

import datetime as dt
import json
import zipfile

import numpy as np
import pytest

from paces_env import InputError, read_usage
from paces_env.readers.prices import read_prices
from paces_env.readers.table import ReadOptions

START = dt.datetime(2024, 6, 13)
LOAD_W = 100 + 10 * np.array([5, 1, 9, 3, 7, 0] * 4)
SOLAR_W = np.array([0] * 9 + [400, 800, 900, 700, 300] + [0] * 10)
IMPORT_W, EXPORT_W = np.maximum(LOAD_W - SOLAR_W, 0), np.maximum(SOLAR_W - LOAD_W, 0)


def lines(header, *forms, days=2, start=START):
    """A row in each form for each hour: t is its start, e its end, and the rest are Wh."""
    rows = [header]
    for hour in range(24 * days):
        t, h = start + dt.timedelta(hours=hour), hour % 24
        values = {"load": LOAD_W[h], "solar": SOLAR_W[h], "imp": IMPORT_W[h], "exp": EXPORT_W[h]}
        values |= {"net": LOAD_W[h] - SOLAR_W[h], "rate": "Dag" if 7 <= h < 22 else "Nacht"}
        rows += [form.format(t=t, e=t + dt.timedelta(hours=1), **values) for form in forms]
    return "\n".join(rows) + "\n"


@pytest.fixture
def save(tmp_path):
    def save(content):
        if isinstance(content, str):
            (tmp_path / "file.csv").write_text(content, encoding="utf-8")
            return tmp_path / "file.csv"
        with zipfile.ZipFile(tmp_path / "files.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in content.items():
                archive.writestr(name, text)
        return tmp_path / "files.zip"

    return save


def nem12(channels, minutes=30, after=""):
    rows = ["100,NEM12,202407010000,A,B"]
    for suffix, (unit, watts) in channels.items():
        rows.append(f"200,6000000001,E1B1,1,{suffix},,7,{unit},{minutes},")
        values = ",".join(map(str, np.repeat(watts, 60 // minutes) * minutes / 60))
        rows += [f"300,2024061{day},{values},A,,,," for day in (3, 4)]
    return "\n".join([*rows, after, "900"])


def green_button(linked=True):
    def entry(body, own, *related):
        links = f'<link rel="self" href="{own}"/>' + "".join(f'<link rel="related" href="{r}"/>' for r in related)
        return f"<entry>{links * linked}<content>{body}</content></entry>"

    types, blocks = "", ""
    for flow, power, watts in ((19, -3, EXPORT_W), (1, 0, IMPORT_W)):
        fields = f"<e:flowDirection>{flow}</e:flowDirection><e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier>"
        types += entry(f"<e:ReadingType>{fields}<e:uom>72</e:uom></e:ReadingType>", f"ReadingType/{flow}")
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>{1718236800 + 3600 * h}"
            f"</e:start></e:timePeriod><e:value>{watts[h % 24] * 10**-power}</e:value></e:IntervalReading>"
            for h in range(48)
        )
        meter = f"UsagePoint/1/MeterReading/{flow}"
        blocks += entry("<e:MeterReading/>", meter, f"ReadingType/{flow}")
        blocks += entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", f"{meter}/IntervalBlock/1")
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{types}{blocks}</feed>'


def ausgrid():
    clocks = [f"{m // 60 % 24}:{m % 60:02d}" for m in range(30, 1441, 30)]
    rows = [f"Customer,Generator Capacity,Postcode,Consumption Category,date,{','.join(clocks)},Row Quality"]
    for customer in (1, 2):
        for day in (13, 14):
            for kind, watts in (("GC", LOAD_W * customer), ("GG", SOLAR_W)):
                values = ",".join(map(str, np.repeat(watts, 2) / 2000))
                rows.append(f"{customer},1.{customer},207{customer},{kind},{day}/06/2024,{values},")
    return "\n".join(rows)


LATER = START + dt.timedelta(days=1)
GROSS = {
    "columns": (lines("start,load (Wh),solar (Wh)", "{t},{load},{solar}"), {}),
    "codes": (lines(",GC,GG", "{t},{load},{solar}"), {"unit": "W"}),
    "german": (lines("Zeit;PV-Erzeugung [W];Verbrauch [W];Kosten", "{t};{solar};{load};3"), {}),
    "solar below zero": (lines("time,load W,pv W", "{t},{load},-{solar}"), {}),
    "named by flags": (lines("time,a W,b W,c W", "{t},{solar},{load},7"), {"column": "b", "solar": "a"}),
    "hours across": (ausgrid(), {"column": "1"}),
    "a file each": ({"load.csv": lines("time,W", "{t},{load}"), "solar.csv": lines("time,W", "{t},{solar}")}, {}),
    "a member": (
        {f"home-{n}.csv": lines("time,load W,solar W", f"{{t}},{{load}}{'0' * (n > 1)},{{solar}}") for n in (1, 12)},
        {"column": "home-1"},
    ),
}
NETTED = {
    "columns": lines("time,Import (Wh),Export (Wh)", "{t},{imp},{exp}"),
    "named like load and solar": lines("time,Consumption (Wh),Generation (Wh)", "{t},{imp},{exp}"),
    "net": lines("time,Wh", "{t},{net}"),
    "labels": lines("end,type,value,unit", "{e},Export,{exp},Wh", "{e},Import,{imp},Wh", "{e},Gas,3,m3"),
    "day and night registers": lines(
        "Van;Register;Volume;Eenheid", "{t};Afname {rate};{imp};Wh", "{t};Injectie {rate};{exp};Wh"
    ),
    "obis codes": lines("Zeit;OBIS;Wert (Wh)", "{t};1-1:1.29.0;{imp}", "{t};1-1:2.29.0;{exp}"),
    "titled blocks": "Import\n" + lines("time,Wh", "{t},{imp}") + "Total,9\nExport\n" + lines("time,Wh", "{t},{exp}"),
    "nem12": nem12({"E1": ("WH", IMPORT_W), "Q1": ("VARH", LOAD_W), "B1": ("kWh", EXPORT_W / 1000)}, minutes=15),
    "green button": green_button(),
    "months of each": {
        f"{name}_2024-0{month}.csv": lines("time,Wh", f"{{t}},{{{name[:3]}}}", days=1, start=start)
        for name in ("import", "export")
        for month, start in ((6, START), (7, LATER))
    },
    "export that begins later": {
        "a.csv": lines("time,Import (Wh),Export (Wh)", "{t},{imp},{exp}"),
        "b.csv": lines("time,Import (Wh)", "{t},{imp}", days=1, start=START - dt.timedelta(days=1)),
    },
}


@pytest.mark.parametrize("name", GROSS)
def test_load_is_read_with_its_solar(save, name):
    days = read_usage(save(GROSS[name][0]), **GROSS[name][1])
    np.testing.assert_allclose([days.usage_w, days.solar_w], [[LOAD_W] * 2, [SOLAR_W] * 2])
    assert not days.netted


@pytest.mark.parametrize("name", NETTED)
def test_import_is_read_with_its_export(save, name):
    days = read_usage(save(NETTED[name]))
    np.testing.assert_allclose([days.usage_w[-2:], days.solar_w[-2:]], [[IMPORT_W] * 2, [EXPORT_W] * 2])
    assert (days.netted, days.dates[-1], days.solar_w[:-2].sum()) == (True, LATER.date(), 0)
    alone = read_usage(save(NETTED[name]), solar="none")
    assert (alone.solar_w, alone.netted, alone.usage_w.tolist()) == (None, False, days.usage_w.tolist())


def test_a_net_reading_is_split_before_it_is_averaged(save):
    days = read_usage(save(lines("time,net W", "{t},300", "{t:%Y-%m-%d %H}:30,-100")))
    np.testing.assert_allclose([days.usage_w, days.solar_w], np.full((2, 2, 24), [[[150]], [[50]]]))


def test_a_net_counter_may_run_backwards(save):
    totals = 50_000 + np.r_[0, np.tile(LOAD_W - SOLAR_W, 2).cumsum()]
    rows = [f"{START + dt.timedelta(hours=h)},{wh}" for h, wh in enumerate(totals)]
    days = read_usage(save("\n".join(["time,net Wh", *rows])), kind="counter")
    np.testing.assert_allclose([days.usage_w, days.solar_w], [[IMPORT_W] * 2, [EXPORT_W] * 2])


@pytest.mark.parametrize(
    ("content", "listed", "column"),
    [
        (lines("time,meter,Wh", "{t},17,{load}", "{t},18,5"), ["'17'", "'18'"], "17"),
        (lines("time,value,Peak demand (W)", "{t},{load},5"), ["'value'", "'Peak demand (W)'"], "value"),
        (lines("time,home,a,b", "{t},x,1,2", "{t},y,3,{load}"), ["'x'", "'y'", "'a'", "'b'"], "y,b"),
        (nem12({"E1": ("Wh", LOAD_W - 20), "E2": ("Wh", LOAD_W * 0 + 20)}), ["E1", "E2"], "E1,E2"),
        ({"a.csv": lines("time,Wh", "{t},{load}"), "b.csv": lines("time,Wh", "{t},5")}, ["'a'", "'b'"], "a.csv"),
        (lines("time,Kitchen", "{t},5") + lines("time,House", "{t},{load}"), ["'Kitchen'", "'House'"], "House"),
        (lines("time,type,Wh", "{t},7,{load}", "{t},8,5"), ["'7'", "'8'"], "7"),
        (lines("time,name,Wh", "{t},house,{load}", "{t:%Y-%m-%d %H}:00:02,shed,5"), ["'house'", "'shed'"], "house"),
    ],
    ids=["numbered meters", "columns", "label and column", "channels", "files", "a second header", "codes", "loggers"],
)
def test_several_series_are_listed_and_one_can_be_chosen(save, content, listed, column):
    with pytest.raises(InputError, match="--column") as refusal:
        read_usage(save(content), unit="Wh")
    assert [name for name in listed if name not in str(refusal.value)] == []
    np.testing.assert_allclose(read_usage(save(content), unit="Wh", column=column).usage_w, [LOAD_W] * 2)


def test_a_label_that_never_shares_a_time_makes_no_second_series(save):
    days = read_usage(save(lines("time,tariff,Wh", "{t},{rate},{load}")))
    np.testing.assert_allclose(days.usage_w, [LOAD_W] * 2)
    assert "'tariff'" in " ".join(days.notes)


def test_overlapping_downloads_are_joined_and_other_files_reported(save):
    files = {f"{n}.csv": lines("time,Wh", "{t},{load}", days=4, start=START + dt.timedelta(days=3 * n)) for n in (0, 1)}
    days = read_usage(save(files | {"terms.pdf": "%PDF\0"}))
    np.testing.assert_allclose(days.usage_w, [LOAD_W] * 7)
    assert "terms.pdf" in " ".join(days.notes)


def test_a_column_is_not_taken_for_being_left_over(save):
    with pytest.raises(InputError, match="'MW', 'GROUP'"):
        read_prices(save(lines("time,MW,GROUP", "{t},{load},1")), ReadOptions(unit="$/MWh"))
    named = read_prices(save(lines("time,MW,GROUP", "{t},{load},1")), ReadOptions(unit="$/MWh", column="MW"))
    assert named.per_kwh[0] == LOAD_W[0] / 1000
    assert read_prices(save(lines("time,MW,EUR/MWh", "{t},1,{load}"))).per_kwh[0] == LOAD_W[0] / 1000


def test_json_fields_of_one_name_stay_apart(save):
    times = [START + dt.timedelta(hours=h) for h in range(24)]
    path = save(json.dumps([{"from": str(t), "spot": {"value": 0.1}, "tax": {"value": 0.02}} for t in times]))
    with pytest.raises(InputError, match=r"spot\.value.*tax\.value"):
        read_prices(path, ReadOptions(unit="EUR/kWh"))
    assert read_prices(path, ReadOptions(unit="EUR/kWh", column="spot")).per_kwh.tolist() == [0.1] * 24


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lines("time,Wh,Qualität", "{t},{load},ok").replace(",ok", ",ungültig", 3), "marked invalid"),
        (nem12({"E1": ("Wh", LOAD_W)}, after="400,3,4,N,,"), "marked invalid"),
        (lines("time,Wh", "{t},{load}").replace("05:00:00,100", "05:00:00,", 1), "no reading"),
        (lines("time,Wh", "{t},{load}").replace("05:00:00,100", "05:00:00,900000", 1), "over 100 kW"),
        (lines("time,Wh", "{t},{load}") + f"{START},7", "two different readings"),
        (lines("time,load W,solar W", "{t},{load},{solar}").replace(",900", ",", 1), "--solar none"),
    ],
    ids=["invalid", "nem12 null", "empty", "too high", "clash", "solar"],
)
def test_many_lost_days_are_a_warning_with_the_cause(save, content, cause):
    first = read_usage(save(content)).notes[0]
    assert first.startswith("Warning: 1 of 2 days") and cause in first


def test_many_lost_days_of_prices_are_a_warning(save):
    path = save(lines("time,EUR/MWh", "{t},{load}").replace("2024-06-13 05:00:00,100\n", ""))
    assert read_prices(path).notes[0] == "Warning: 1 of 2 days are left out: 1 with rows missing."


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"big.csv": "0" * 30_000_000}, "unpacked bytes"),
        ('<!DOCTYPE feed [<!ENTITY a "aa">]><feed>&a;</feed>', "entities"),
        ("<feed><entry>", "not valid XML"),
        (green_button(linked=False), "no link"),
        (nem12({"E1": ("Wh", LOAD_W)}).replace(",30,", ",15,"), "line 3"),
        (lines("time,Wh", "{t},-{load}"), "negative at night"),
        (lines("time,MWh", "{t},{load}"), "mega or milli"),
        (lines("time,Wh", "{t},{load}").replace("2024-06-13 05:00:00", "five"), "line 7"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_surely_is_refused(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_usage(save(content))


def test_import_is_not_paired_with_all_that_is_generated(save):
    path = save(lines("time,Import W,Solar W", "{t},{imp},{solar}"))
    with pytest.raises(InputError, match="--solar none"):
        read_usage(path)
    np.testing.assert_allclose(read_usage(path, solar="none").usage_w, [IMPORT_W] * 2)


@pytest.mark.parametrize("export", ["0", "-"])
def test_an_idle_export_column_is_no_solar(save, export):
    days = read_usage(save(lines("time,import Wh,export Wh", "{t},{load}," + export)))
    assert (len(days.dates), days.solar_w, days.netted) == (2, None, False)
