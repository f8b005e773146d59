import datetime as dt
import json

import gymnasium as gym
import numpy as np
import openpyxl
import pytest

from paces_env import InputError, load_home
from paces_env.home_file.price_days import price_days
from paces_env.readers.prices import read_prices
from paces_env.readers.table import ReadOptions

HOURS = [dt.datetime(2024, 6, 13) + dt.timedelta(hours=h) for h in range(24)]
PER_MWH = [1022.27, -3.5, *range(40, 62)]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "prices").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_prices(tmp_path / "prices", ReadOptions(**options))

    return read


def table(header="time,price (EUR/MWh)", stamp="%Y-%m-%d %H:%M", row="{},{}", times=HOURS, values=PER_MWH):
    return "\n".join([header, *(row.format(t.strftime(stamp), v) for t, v in zip(times, values, strict=False))]) + "\n"


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def local_hours(date):
    hours = {"2024-03-31": [0, 1, *range(3, 24)], "2024-10-27": [0, 1, 2, *range(2, 24)]}[date]
    return [dt.datetime.fromisoformat(date) + dt.timedelta(hours=h) for h in hours]


def smard(times):
    header = "\ufeffDatum von;Datum bis;Belgien [€/MWh] Originalauflösungen;Schweiz [€/MWh] Originalauflösungen"
    return table(header, "%d.%m.%Y %H:%M", "{};01.01.2000 00:00;-;{}", times, map(german, range(1000, 1025)))


UTC = [t.replace(tzinfo=dt.UTC) - dt.timedelta(hours=2) for t in HOURS]
SAME = {
    "plain": table(),
    "utf-16": table(row="{}\t{}", header="Time\tPRICE [€/MWh]").encode("utf-16"),
    "code page": table("Zeit;Preis €/MWh", "%d.%m.%y %H:%M", "{};{}", values=map(german, PER_MWH)).encode("cp1252"),
    "title and blanks": "Prices for 2024-06-13,,\nExported,2024-06-14\n\n" + table().replace("\n", ",\r\n,,\r\n"),
    "units row": table("time,price\n-,EUR/MWh"),
    "trailing separator": table().replace("\n", ",\n"),
    "range": table("Time (from - to),EUR/MWh", "%Y-%m-%d %H:%M - %H:59"),
    **{
        name: table(f"time,{name}", values=[v / 10 for v in PER_MWH])
        for name in ("c€/kWh", "GBp/kWh", "Preis [ct(brutto)/kWh]")
    },
    **{name: table(f"time,{name}") for name in ("BZN GR [EUR/MWh]", "Zone C (€/MWh)", "CT $/MWh")},
    "spelt-out cents": table("time,cents (USD/kWh)", values=[v / 10 for v in PER_MWH]),
    "american": table(stamp="%m/%d/%Y %I:%M %p"),
    "month names": table(stamp="%d %b %Y %H:%M"),
    "date and time": table("Date,Time,EUR/MWh", "%Y-%m-%d,%H:%M"),
    "hour ending": table("day,hour,EUR/MWh", "%Y%m%d", "{},{}", values=[f"{h + 1},{v}" for h, v in enumerate(PER_MWH)]),
    "end stamps": table("interval end,EUR/MWh", times=[t + dt.timedelta(hours=1) for t in HOURS]),
    "newest first": table(times=HOURS[::-1], values=PER_MWH[::-1]),
    "joined twice": table() * 2,
    "cents": table("time,ct/kWh", values=[v / 10 for v in PER_MWH]),
    "offsets": table(stamp="%Y-%m-%dT%H:%M:%S+02:00"),
    "entso-e": table(
        '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        "%d/%m/%Y %H:%M:%S - %d/%m/%Y 23:59:00",
        '"{}","BZN|CH","{}","7"',
    ),
    "awattar": json.dumps(
        {
            "data": [
                {"start_timestamp": int(t.timestamp() * 1000), "marketprice": v, "unit": "Eur/MWh"}
                for t, v in zip(UTC, PER_MWH, strict=True)
            ]
        }
    ),
    "energy-charts": json.dumps(
        {"unix_seconds": [int(t.timestamp()) for t in UTC], "price": PER_MWH, "unit": "EUR / MWh"}
    ),
    "nord pool": json.dumps(
        {
            "areaAverages": [{"areaCode": "SE3", "price": 1}],
            "multiAreaEntries": [
                {"deliveryStart": t.isoformat(), "deliveryEnd": t.isoformat(), "entryPerArea": {"SE3": v}}
                for t, v in zip(UTC, PER_MWH, strict=True)
            ],
        }
    ),
    "ameren json": json.dumps(
        {
            "data": {
                "hourlyPriceDetails": [
                    {"hour": f"{h + 1:02d}", "date": "2024-06-13T00:00:00", "price": v / 1000}
                    for h, v in enumerate(PER_MWH)
                ]
            }
        }
    ),
    "octopus": table(
        "",
        "%Y-%m-%dT%H:%M:%SZ",
        "{},00:00,A,Eastern_England,{}",
        [t + dt.timedelta(hours=1) for t in UTC],
        [v / 10 for v in PER_MWH],
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_every_layout_and_spelling_gives_the_same_day(read, name):
    prices, clock = read(SAME[name]).horizon(dt.date(2024, 6, 13))
    assert prices == pytest.approx(np.array(PER_MWH) / 1000)
    assert clock == tuple(range(0, 1440, 60))


@pytest.mark.parametrize(
    ("header", "stamp", "ahead_hours"),
    [
        ("Date,Time (UTC)", "%Y-%m-%d,%H:%M", 0),
        ("HourUTC", "%Y-%m-%d %H:%M", 0),
        ("Time (UTC +1)", "%Y-%m-%d %H:%M", 1),
        ("MTU (EET/EEST)", "%d.%m.%Y %H:%M", 3),
    ],
)
def test_a_zone_that_the_header_states_is_converted_to_the_users(read, header, stamp, ahead_hours):
    content = table(
        f"{header},Day-ahead Price [EUR/MWh]", stamp, times=[t + dt.timedelta(hours=ahead_hours) for t in UTC]
    )
    assert read(content, timezone="Europe/Berlin").horizon(dt.date(2024, 6, 13))[0] == pytest.approx(
        np.array(PER_MWH) / 1000
    )


def test_an_xlsx_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in [["My tariff"], [], ["time", "EUR/kWh"], *([t, 1.125] for t in HOURS)]:
        sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    assert read_prices(tmp_path / "p.xlsx").per_kwh.tolist() == [1.125] * 24


@pytest.mark.parametrize(
    ("content", "flag", "settled"),
    [
        (table("time,price"), "--unit", {"unit": "EUR/MWh"}),
        (table("time,xyz/kWh"), "--unit", {"unit": "EUR/MWh"}),
        (table(stamp="%y-%m-%d %H:%M"), "--date-order", {"date_order": "ymd"}),
        (table("time,a EUR/MWh,b EUR/MWh", row="{},{},5"), "--column", {"column": "a"}),
        (table(stamp="06/07/2024 %H:%M"), "--date-order", {"date_order": "dmy"}),
        (table("time;EUR/MWh", row="{};{}", values=["1.022"] * 24), "--decimal", {"decimal": "comma"}),
        (table(times=UTC, stamp="%Y-%m-%dT%H:%MZ"), "--timezone", {"timezone": "Europe/Berlin"}),
        (table(times=local_hours("2024-10-27"), values=range(1022, 1047)), "--timezone", {"timezone": "Europe/Berlin"}),
    ],
    ids=["unit", "currency", "year", "column", "order", "decimal", "utc", "autumn"],
)
def test_an_ambiguity_names_the_flag_that_settles_it(read, content, flag, settled):
    with pytest.raises(InputError, match=flag):
        read(content).horizon(dt.date(2024, 6, 13))
    series = read(content, **settled)
    assert series.horizon(series.dates[0])[0][0] == pytest.approx(1.022, abs=1e-3)


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\x00\x01\x02" * 99,
        b"PK\x03\x04junk",
        "{",
        "[]",
        "hello\nworld",
        table().replace("45", "4x5"),
        table().replace("13 05", "45 05"),
        table().replace("-3.5", "-3,5"),
    ],
    ids=range(9),
)
def test_a_broken_file_is_refused_by_name(read, content):
    with pytest.raises(InputError, match="prices: "):
        read(content)


@pytest.mark.parametrize("gap", ["2024-06-13 05:00,\n", ""])
def test_a_gap_is_never_zero(read, gap):
    series = read(table().replace("2024-06-13 05:00,43\n", gap))
    assert len(series.per_kwh) == 23
    with pytest.raises(InputError, match="no price for 2024-06-13 05:00"):
        series.horizon(dt.date(2024, 6, 13))


def test_steps_are_resampled_and_may_change_within_a_file(read):
    quarters = [HOURS[0] + dt.timedelta(days=1, minutes=15 * q) for q in range(96)]
    series = read(table(times=HOURS + quarters, values=[*PER_MWH, *range(96)]))
    assert series.horizon(dt.date(2024, 6, 13), slot_minutes=30)[0] == pytest.approx(np.repeat(PER_MWH, 2) / 1000)
    assert series.horizon(dt.date(2024, 6, 14))[0] == pytest.approx((np.arange(24) * 4 + 1.5) / 1000)


@pytest.mark.parametrize(("date", "slots"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_clock_change_plans_with_windows_right_by_the_clock(paces, tmp_path, date, slots):
    (tmp_path / "smard.csv").write_text(smard(local_hours(date)), encoding="utf-8")
    (tmp_path / "home.toml").write_text(
        f'preset = "eco"\n[prices]\nfile = "smard.csv"\ncolumn = "Schweiz"\ndate = {date}'
    )
    home = load_home(tmp_path / "home.toml")
    assert home.prices_per_kwh == pytest.approx(np.arange(1000, 1000 + slots) / 1000)
    washer, dryer = home.appliances[1:]
    assert [home.slot_labels[t] for t in (washer.first_slot, washer.end_slot)] == ["06:00", "14:00"]
    assert dryer.end_slot == slots
    assert home.usage.mean_w[-20:] == pytest.approx(load_home("eco").usage.mean_w[-20:], rel=1e-3)
    assert len(paces("solve", "home.toml", "--json").json["schedule"]) == slots


def test_entso_e_at_the_clock_changes(read):
    header, stamp = '"MTU (CET)","Day-ahead Price [EUR/MWh]"', "%d.%m.%Y %H:%M - %d.%m.%Y %H:59"
    spring = table(header, stamp, '"{}","{}"', local_hours("2024-03-31")) + '"31.03.2024 02:00 - 31.03.2024 03:00",""\n'
    assert len(read(spring).horizon(dt.date(2024, 3, 31))[0]) == 23
    autumn = table(header, stamp, '"{}","{}"', local_hours("2024-10-27"), range(25))
    marked = autumn.replace('"27.10.2024 02:00 -', '"27.10.2024 02:00 (CEST) -', 1).replace(
        "02:00 - ", "02:00 (CET) - "
    )
    for content in (autumn, marked):
        assert read(content).horizon(dt.date(2024, 10, 27))[0] == pytest.approx(np.arange(25) / 1000)


@pytest.mark.parametrize(("date", "count"), [("2024-03-10", 23), ("2024-11-03", 25)])
def test_amerens_24_labels_at_the_clock_changes(read, date, count):
    rows = [f"{date},{h:02d},{0.0 if (h, count) == (3, 23) else 0.03}" for h in range(1, 25)]
    assert read("\n".join(["DATE,HOUR,PRICE", *rows])).horizon(dt.date.fromisoformat(date))[0] == (0.03,) * count


def test_a_home_file_is_told_of_keys_and_not_flags(paces, tmp_path):
    (tmp_path / "p.csv").write_text(table("time,price"))
    (tmp_path / "home.toml").write_text('preset = "eco"\n[prices]\nfile = "p.csv"\ndate = 2024-06-13')
    assert paces("solve", "home.toml").refused("home.toml", "p.csv", "prices.unit")
    (tmp_path / "home.toml").write_text((tmp_path / "home.toml").read_text() + '\nunit = "EUR/MWh"')
    assert load_home(tmp_path / "home.toml").prices_per_kwh == pytest.approx(np.array(PER_MWH) / 1000)


def test_a_file_splits_by_week_for_daily_prices(tmp_path):
    times = [HOURS[0] + dt.timedelta(hours=h) for h in range(24 * 70)]
    (tmp_path / "p.csv").write_text(table(times=times, values=[1 + h // 24 for h in range(len(times))]))
    days = [
        price_days(load_home("eco"), tmp_path / "p.csv", split)[:, 0] * 1000
        for split in ("train", "validation", "test")
    ]
    assert sorted(np.concatenate(days)) == pytest.approx(range(1, 71))
    assert days[2] == pytest.approx([*range(29, 36), *range(64, 71)])
    with pytest.warns(UserWarning, match="overrides"):
        env = gym.make("PACES-Daily-v0", prices={"file": tmp_path / "p.csv", "unit": "ct/kWh"}, split="test")
    env.reset(options={"price_day": 0})
    assert env.unwrapped.home.prices_per_kwh[0] == pytest.approx(0.29)
