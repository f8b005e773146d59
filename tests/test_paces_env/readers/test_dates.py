"""A month's name is read with any usual separator, in any letter case, and in every layout of meter and price file."""

import datetime as dt
import itertools
import json

import numpy as np
import openpyxl
import pytest

from paces_env import InputError, read_prices, read_usage

DAYS = [dt.date(2013, 11, 30), dt.date(2013, 12, 1)]
VALUES = (100 + 37 * np.arange(48) % 91).reshape(2, 24)
HOURS = [f"{hour:02d}:00" for hour in range(24)]


def each_hour(header, row):
    """A layout with a row for each hour, in which `row` formats the date d, the hour h and the value v."""
    return lambda dates: (
        [header]
        + [row.format(d=d, h=h, n=h + 1, v=v) for d, day in zip(dates, VALUES, strict=True) for h, v in enumerate(day)]
    )


def day_in_each_row(dates):
    rows = [";".join([date, *map(str, day)]) for date, day in zip(dates, VALUES, strict=True)]
    return ["Amounts in UNIT", ";".join(["Date", *HOURS]), *rows]


def dated_titles(dates):
    return [
        line
        for date, day in zip(dates, VALUES, strict=True)
        for line in (f"Report for meter 1 {date}", "Time;UNIT", *map("{};{}".format, HOURS, day))
    ]


def date_in_first_row(dates):
    rows = each_hour("Date;Time;UNIT", "{d};{h:02d}:00;{v}")(dates)
    return [row if ";00:00" in row or "UNIT" in row else row[row.index(";") :] for row in rows]


def json_records(dates):
    rows = (row.split(";") for row in each_hour("", "{d} {h:02d}:00;{v}")(dates)[1:])
    return [json.dumps([{"time": time, "UNIT": int(value)} for time, value in rows])]


LAYOUTS = {
    "timestamps": each_hour("Time;UNIT", "{d} {h:02d}:00;{v}"),
    "a date and a time": each_hour("Date;Time;UNIT", "{d};{h:02d}:00;{v}"),
    "numbered hours": each_hour("Date;Hour ending;UNIT", "{d};{n};{v}"),
    "a start and an end": each_hour("Start;End;UNIT", "{d} {h:02d}:00;{d} {n:02d}:00;{v}"),
    "a range": each_hour("Period;UNIT", "{d} {h:02d}:00 - {d} {n:02d}:00;{v}"),
    "a day in each row": day_in_each_row,
    "dated titles": dated_titles,
    "a date in each day's first row": date_in_first_row,
    "json": json_records,
}


def check_both_kinds(folder, lines, **options):
    """Check that the lines give the known days both as a meter file and as a price file."""
    for name, unit in (("meter", "Wh"), ("prices", "EUR/MWh")):
        (folder / name).write_text("\n".join(lines).replace("UNIT", unit), encoding="utf-8")
    usage, prices = read_usage(folder / "meter", **options), read_prices(folder / "prices", **options)
    assert list(usage.dates) == prices.dates == DAYS
    np.testing.assert_allclose(usage.usage_w, VALUES)
    np.testing.assert_allclose(prices.per_kwh, VALUES.ravel() / 1000)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("form", "case"),
    [("%d/%b/%Y", str), ("%B.%d.%y", str.lower), ("%Y %B %d", str), ("%d%b%Y", str.upper)],
)
def test_a_months_name_is_read_in_every_layout(tmp_path, layout, form, case):
    check_both_kinds(tmp_path, LAYOUTS[layout]([case(day.strftime(form)) for day in DAYS]))


def test_every_order_separator_and_case_is_found_and_read():
    from paces_env.readers.cells.dates import DATE_INSIDE, EPOCH
    from paces_env.readers.cells.stamps import DATE_LIKE, read_stamp

    orders = ("%d|%b|%Y", "%d|%b|%y", "%b|%d|%Y", "%b|%d|%y", "%Y|%b|%d")
    cases = (str, str.lower, str.upper, str.swapcase)
    for month, order, name, mark, case in itertools.product(range(1, 13), orders, ("%b", "%B"), "-/._ ", cases):
        time = dt.datetime(2013, month, 2 * month, 7, 30)
        text = case(time.strftime(order.replace("%b", name).replace("|", mark)))
        assert DATE_LIKE.match(text), text
        assert DATE_INSIDE.findall(f"Usage of {text} in kWh") == [text]
        assert read_stamp(f"{text} 07:30".lower(), "dmy")[0] == (time - EPOCH).total_seconds(), text


@pytest.mark.parametrize(
    "dates",
    [
        ("November 30th, 2013", "December 1st, 2013"),
        ("Sat, 30th of Nov. 2013", "Sun, 1st of Dec. 2013"),
        ("30/nov./2013", "1er/déc./2013"),
        ("30 de noviembre de 2013", "1 de diciembre del 2013"),
        ("30.Nov.2013", "1.Dez.2013"),
        ("2013. nov. 30.", "2013. dec. 1."),
    ],
)
def test_dates_as_people_write_them(tmp_path, dates):
    check_both_kinds(tmp_path, day_in_each_row(dates))


@pytest.mark.parametrize("form", ["%d/%b/%Y", "%d%b%y"])
def test_a_colon_may_join_the_date_and_the_time(tmp_path, form):
    layout = each_hour("Time;UNIT", "{d}:{h:02d}:00:00;{v}")
    check_both_kinds(tmp_path, layout([day.strftime(form).upper() for day in DAYS]))


def test_a_column_of_months_may_hold_their_names(tmp_path):
    layout = each_hour("Year;Month;Day;Hour;UNIT", "{d};{h};{v}")
    check_both_kinds(tmp_path, layout(["2013;November;30", "2013;December;1"]))


def test_a_sheet_may_hold_such_dates_as_text(tmp_path):
    book = openpyxl.Workbook()
    for line in day_in_each_row(["30/Nov/2013", "01/Dec/2013"]):
        book.active.append(line.replace("UNIT", "Wh").split(";"))
    book.save(tmp_path / "meter.xlsx")
    np.testing.assert_allclose(read_usage(tmp_path / "meter.xlsx").usage_w, VALUES)


def test_files_that_are_named_after_their_dates_are_joined(tmp_path):
    for room, scale in (("house", 1), ("shed", 2)):
        for day, values in zip(DAYS, VALUES, strict=True):
            rows = (f"{day} {hour},{value * scale}" for hour, value in zip(HOURS, values, strict=True))
            (tmp_path / f"{room}_{day:%d%b%Y}.csv").write_text("\n".join(["Time,Wh", *rows]), encoding="utf-8")
    np.testing.assert_allclose(read_usage(tmp_path, column="shed").usage_w, 2 * VALUES)


def test_a_short_year_that_stands_first_is_not_taken_for_the_day(tmp_path):
    (tmp_path / "file").write_text("\n".join(LAYOUTS["timestamps"](["13-Dec-01", "13-Dec-02"])), encoding="utf-8")
    with pytest.raises(InputError, match=r"could be year first\. Give --date-order"):
        read_usage(tmp_path / "file", unit="Wh")
    assert read_usage(tmp_path / "file", unit="Wh", date_order="ymd").dates[1] == dt.date(2013, 12, 2)


@pytest.mark.parametrize("order", ["dmy", "mdy", "ymd"])
def test_no_order_changes_a_date_that_has_only_one_reading(tmp_path, order):
    check_both_kinds(tmp_path, day_in_each_row(["30-Nov-2013", "Dec 1, 2013"]), date_order=order)


def test_the_finnish_november_is_not_march(tmp_path):
    (tmp_path / "file").write_text("\n".join(day_in_each_row(["29 marras 2013", "30 marras 2013"])), encoding="utf-8")
    assert read_usage(tmp_path / "file", unit="Wh").dates[1] == DAYS[0]


@pytest.mark.parametrize("wrong", ["30/Nvo/2013", "31/Nov/2013", "30/jui/2013"])
def test_a_date_that_does_not_exist_is_refused_with_its_line(tmp_path, wrong):
    (tmp_path / "file").write_text("\n".join(day_in_each_row([wrong, "01/Dec/2013"])), encoding="utf-8")
    with pytest.raises(InputError, match=f"line 3: '{wrong} 00:00' is not a time"):
        read_usage(tmp_path / "file", unit="Wh")


@pytest.mark.parametrize("title", ["Billed Dec 1-31", "Sent Dec 1 12:00", "Main_1_2013", "Junction-1-20", "12/kWh/15"])
def test_other_words_and_numbers_in_a_title_are_no_date(tmp_path, title):
    check_both_kinds(tmp_path, dated_titles([f"30/Nov/2013 ({title})", f"01/Dec/2013 ({title})"]))
