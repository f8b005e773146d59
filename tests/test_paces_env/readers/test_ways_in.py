"""A file is read right, or refused with a flag that leads to the right values. Each case lists the flags asked for."""

import datetime as dt
import io
import json
import re
import shlex
import zipfile
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest

from paces_env import InputError, load_home, read_prices, read_usage

START, HOUR, BERLIN = dt.datetime(2024, 6, 13), dt.timedelta(hours=1), ZoneInfo("Europe/Berlin")
VALUES = np.random.default_rng(0).integers(100, 400, 400)  # EUR/MWh, or Wh in an hour
SUN = np.array([0] * 9 + [400, 800, 900, 700, 300] + [0] * 10)
LATER = START + 2 * HOUR
SUGGESTED = object()  # the very value that the refusal gives


def lines(header, *forms, hours=72, each=1, start=START, skip=0, uneven=False):
    """A row in each form for each step from t to e. v is its value, s the sun's, and day and night take turns at v."""
    rows = [header] * bool(header)
    for at in range(skip, hours * each):
        t, v, s = start + at * HOUR / each, VALUES[at // each], SUN[at // each % 24]
        v = v + (at % each * 2 + 1 - each) * uneven
        by_day = 7 <= t.hour < 22
        names = {"t": t, "e": t + HOUR / each, "u": t - 2 * HOUR, "ue": t + HOUR / each - 2 * HOUR, "at": at}
        names |= {"h": t.hour + 1, "q": at % each + 1, "p": at % (24 * each) + 1, "old": START - 24 * HOUR * (400 - at)}
        names |= {"v": v, "s": s, "c": v / 10, "k": v / 1000, "s4": 4 * s, "sk": s / 1000, "x": VALUES[-1 - at // each]}
        names |= {"day": v if by_day else "", "night": "" if by_day else v, "rate": "HT" if by_day else "NT"}
        names |= {"sday": s if by_day else "", "snight": "" if by_day else s, "q15": 15 * names["q"]}
        rows += [form.format(**names) for form in forms]
    return "\n".join(rows) + "\n"


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([cell or None for cell in line.split(",")])
    book.save(file)
    return file.getvalue()


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return file.getvalue()


def period(first, hours, minutes=60, values=None, start=START - 2 * HOUR):
    """Points that repeat the one before are left out."""
    values = np.repeat(VALUES[first : first + hours], 60 // minutes) if values is None else values
    kept = [(at + 1, v) for at, v in enumerate(values) if not at or v != values[at - 1]]
    points = "".join(f"<Point><position>{at}</position><price.amount>{v}</price.amount></Point>" for at, v in kept)
    edges = [f"{start + h * HOUR:%Y-%m-%dT%H:%MZ}" for h in (first, first + hours)]
    interval = "<timeInterval><start>{}</start><end>{}</end></timeInterval>".format(*edges)
    return f"<Period>{interval}<resolution>PT{minutes}M</resolution>{points}</Period>"


def entsoe(*series, curve="A03"):
    opening = (
        '<in_Domain.mRID codingScheme="A01">10YAT</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name>'
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>"
    )
    body = "".join(f"<TimeSeries><mRID>{n}</mRID>{opening}{each}</TimeSeries>" for n, each in enumerate(series, 1))
    created = "<createdDateTime>2024-06-12T11:00:00Z</createdDateTime>"
    return f'<Publication_MarketDocument xmlns="urn:iec62325.351">{created}{body}</Publication_MarketDocument>'


def wrapped(text, tail=""):
    return "".join('"' + line.replace('"', '""') + f'"{tail}\r\n' for line in text.splitlines())


def across(title, form="{h}", each=1):
    labels = [form.format(h=h, q=q) for h in range(1, 25) for q in range(1, each + 1)]
    return f"{title}\n;{';'.join(labels)}\nPris (EUR/MWh);{';'.join(map(str, np.repeat(VALUES[:24], each)))}"


FRAME = pd.DataFrame({"when": pd.date_range(START, periods=72, freq="h"), "EUR/MWh": VALUES[:72]})
TEXTS = FRAME.astype({"when": str})
ZONE, UTC, TIME, DATE = {"timezone": "Europe/Berlin"}, {"timezone": "UTC"}, {"time": SUGGESTED}, {"date": "2024-06-13"}
JAPANESE = '<?xml version="1.0" encoding="Shift_JIS"?><a unit="EUR ゴコ/MWh">'
SEQUENCE = "<classificationSequence_AttributeInstanceComponent.position>{}</classificationSequence_AttributeInstanceComponent.position>"  # noqa: E501

# The file, the options given at once, and then each option that a refusal must ask for.
PRICES = {
    "hours in finnish": (lines("Päivä;Tunti;EUR/MWh", "{t:%d.%m.%Y};{h};{v}"), {}, TIME),
    "hours from 0, last": (lines("EUR/MWh,Dátum,Timi", "{v},{t:%Y-%m-%d},{t.hour}"), {}, TIME),
    "hours as text": (lines("Den;Hodina;EUR/MWh", "{t:%d.%m.%Y};H{h:02d};{v}"), {}, TIME),
    "quarters": (lines("Data;Kwadrans;EUR/MWh", "{t:%Y%m%d};{p};{v}", each=4), {}, TIME),
    "half hours by zone": (
        lines("Day,TP,Node,$/MWh", "{t:%d/%m/%Y},{p},A,{v}", "{t:%d/%m/%Y},{p},B,{x}", each=2),
        {},
        TIME,
        {"column": "A"},
    ),
    "hours and quarters": (lines("Dia;Saat;Çeyrek;EUR/MWh", "{t:%Y-%m-%d};{h};{q};{v}", each=4), {}, TIME),
    "known hours, unknown quarters": (
        lines("Date,Hour,QH,EUR/MWh", "{t:%Y-%m-%d},{h},{q},{v}", each=4, uneven=True),
        {},
        TIME,
    ),
    "hours and minutes": (lines("d;uu;mm;EUR/MWh", "{t:%Y-%m-%d};{t.hour};{t.minute};{v}", each=2), {}, TIME),
    "minutes that run to 60": (lines("Date,Hour,Min,EUR/MWh", "{t:%F},{h},{q15},{v}", each=4, uneven=True), {}),
    "minutes called an interval": (
        lines("Date,Hour,Interval,EUR/MWh", "{t:%F},{t.hour},{t.minute},{v}", each=4, uneven=True),
        {},
        {"time": "Hour,Interval"},
    ),
    "times like 1330": (lines("d,hhmm,EUR/MWh", "{t:%Y-%m-%d},{t.hour}{t:%M},{v}", each=2), {}, TIME),
    "hours, and periods of the day": (lines("Data;Ora;Periodo;EUR/MWh", "{t:%F};{h};{p};{v}", each=4, uneven=True), {}),
    "both of those named": (lines("d;a;b;EUR/MWh", "{t:%F};{h};{p};{v}", each=2, uneven=True), {"time": "a,b"}),
    "hours sorted as text": ("d;n;EUR/MWh\n" + "\n".join(sorted(lines("", "{t:%F};{h};{v}").split())), {}, TIME),
    "dates that end in a dot": (lines("Nap;Óra;EUR/MWh", "{t:%Y. %m. %d.};H{h};{v}"), {}, TIME),
    "dates with spaces": (lines("Čas;EUR/MWh", "{t.day}. {t.month}. {t:%Y %H:%M};{v}"), {}),
    "a row's number first": (lines("n,d,tunti,EUR/MWh", "{at},{t:%Y-%m-%d},{h},{v}"), {}, TIME),
    "no header": (lines("", "{t:%Y-%m-%d};{h};{v}"), {"unit": "EUR/MWh"}, TIME),
    "date and hour both named": (lines("d;tunti;EUR/MWh", "{t:%d.%m.%Y};{h};{v}"), {"time": "d,tunti"}),
    "year, month, day": (lines("Year,Month,Day,Hour,EUR/MWh", "{t.year},{t.month},{t.day},{h},{v}"), {}),
    "day, month, year": (
        lines("Tag;Monat;Jahr;Std;EUR/MWh", "{t.day};{t.month};{t.year};{h};{v}"),
        {},
        {"time": "Tag,Monat,Jahr,Std"},
    ),
    "omie's days": (
        zipped(
            **{
                f"{day}.1": "MARGINALPDBC;\n"
                + lines("", "{t:%Y;%m;%d};{h};{x};{v};", hours=24 * day, skip=24 * day - 24)
                + "*"
                for day in (1, 2)
            }
        ),
        {"unit": "EUR/MWh"},
        TIME,
        {"column": "column 6"},
    ),
    "a date on each day's first row": (
        re.sub(r"\n[\d.]+;(?!00:00)", "\n;", lines("Datum;Zeit;EUR/MWh", "{t:%d.%m.%Y;%H:%M};{v}")),
        {},
    ),
    "no date": (lines("time,EUR/MWh", "{t:%H:%M},{v}", hours=24), {}, DATE),
    "no date, no header": (lines("", "{h};{v}", hours=24), {"unit": "EUR/MWh"}, DATE, TIME),
    "no date, odd hours": (lines("Timer;EUR/MWh", "{h};{v}", hours=24), {}, DATE, TIME),
    "no date, hours last": (lines("zone,EUR/MWh,at", "A,{v},{t:%H:%M}", hours=24), {}, DATE),
    "no date, across": (across("Spot"), {}, DATE),
    "no date in json": (json.dumps([{"hour": h, "EUR/MWh": int(VALUES[h])} for h in range(24)]), {}, DATE),
    "two dates above": (lines("Utgitt 12.06.2024 for 13.06.2024\nHour;EUR/MWh", "{h};{v}", hours=24), {}, DATE),
    "two dates, month first": (across("Run 06/12/2024;Trade date 06/13/2024"), {}, DATE),
    "two dates, quarters across": (across("Emisión :12/06/2024;;13/06/2024", "H{h}Q{q}", 4), {}, DATE),
    "two stamps above": (across("Trade;2024-06-12 00:00:00;Delivery;2024-06-13 00:00:00"), {}, DATE),
    "a date beside that of the file": (across("Trade 12.06.2024\nFor 13.06.2024, created 12.06.2024"), {}, DATE),
    "only a date of issue": (across("Issued 12.06.2024"), {}, DATE),
    "a sheet of rates beside": (
        workbook(a=lines("time,EUR/MWh", "{t},{v}"), b=lines("from,fee", "{t:%H:%M},3", hours=24)),
        DATE,
    ),
    "year first": (lines("time,EUR/MWh", "{t:%y/%m/%d %H:%M},{v}"), {}, {"date_order": "ymd"}),
    "midnight ends its date": (lines("Dia;Hora;EUR/MWh", "{t:%d/%m/%Y};{e:%H:%M};{v}"), {}),
    "a local end and a utc end": (lines("Zeit,Ende UTC,EUR/MWh", "{e},{ue},{v}"), {}),
    "a local start and a utc end": (lines("Zeit,UTCEnd,EUR/MWh", "{t},{ue},{v}"), {}),
    "a named start and a utc end": (lines("start,end_utc,EUR/MWh", "{t},{ue},{v}"), {}),
    "a named start and an end by another clock": (lines("start,end,EUR/MWh", "{u},{e},{v}", start=LATER), {}),
    "a forecast's own time first": (lines("Run time,Delivery,EUR/MWh", "{u},{t},{v}"), {}),
    "two ends, neither's zone named": (lines("Interval,End,EUR/MWh", "{e},{ue},{v}"), {}),
    "two ends, one step apart": (lines("Time (CET),End (EET),EUR/MWh", "{t},{e},{v}", start=START + HOUR), {}),
    "the same end twice": (lines("Interval,Interval End,EUR/MWh", "{e},{e},{v}"), {}),
    "two ends, not to midnight": (lines("Interval,GMTEnd,EUR/MWh", "{e},{ue},{v}", hours=60), {}, {"stamps": "end"}),
    "a local end and a utc start": (lines("End,GMTIntervalStart,EUR/MWh", "{e},{u},{v}"), {}, ZONE),
    "a stamp before a named start": (lines("stamp,start,EUR/MWh", "{e},{t},{v}", hours=60), {}),
    "starts by two clocks": (lines("start_utc,start_ept,EUR/MWh", "{u},{old},{v}"), ZONE),
    "a market's names, and euros": (lines("deliveryStart,deliveryEnd,price", "{t},{e},{k}"), {}, {"unit": "EUR/kWh"}),
    **{
        f"a market's names, and {name}": (
            lines(f"deliveryStart,deliveryEnd,price,{name}", "{t},{e},{c}," + cell),
            {},
            {"unit": "ct/kWh"},
        )
        for name, cell in (("currency", "cents"), ("unit", "kWh"))
    },
    "ends after half a step": (lines("start,end,EUR/MWh", "{t},{t:%F %H}:30,{v}"), {}, {"stamps": "start"}),
    "ranges of half a step": (lines("day,time,EUR/MWh", "{t:%F},{t:%R} - {t:%H}:30,{v}"), {}, {"stamps": "start"}),
    "part of a name": (lines("d;Tunti nro;EUR/MWh", "{t:%F};{h};{v}"), {"time": "tunti"}),
    "serial dates": (
        "x;EUR/MWh\n" + "".join(f"{45456 + h / 24:.5f};{VALUES[h]}\n" for h in range(24)),
        {},
        {"time": "x"},
    ),
    "a table with hours to the right": (lines("Month;x;Day;Hour;EUR/MWh", "{old:%F};{x};{t:%F};{h};{v}"), {}, TIME),
    "days that hold their hours": (
        json.dumps(
            [
                {"dan": f"2024-06-1{3 + d}", "ure": [{"n": h, "EUR/MWh": int(VALUES[24 * d + h])} for h in range(24)]}
                for d in (0, 1)
            ]
        ),
        {},
        TIME,
    ),
    "a start and an end, named": (lines("Do,Od,EUR/MWh", "{e},{t},{v}", hours=60), {"time": "Od,Do"}),
    "cents with no coin": (lines("time,Price per kWh", "{t},{c}"), {}, {"unit": "ct/kWh"}),
    "camel cents with no coin": (lines("time,perKwh", "{t},{c}"), {}, {"unit": "ct/kWh"}),
    "whole units with no coin": (lines("time,price_per_kwh", "{t},{k}"), {}),
    "a title of another unit": (lines("Also in EUR/MWh\ntime,Price/kWh", "{t},{c}"), {}, {"unit": "ct/kWh"}),
    "titles of two units": (lines("Spot: EUR/MWh\nRetail: ct/kWh\ntime,retail", "{t},{c}"), {}, {"unit": "ct/kWh"}),
    "cents under a title of euros": (lines("In EUR/MWh\ntime,Cent", "{t},{c}"), {}, {"unit": "ct/kWh"}),
    "a unit spelt out": (lines("time,CentsPerKilowattHour", "{t},{c}"), {}),
    "the only unit is with tax": (lines("time,x,15 min price incl. tax (ct/kWh)", "{t},{x},{c}"), {}),
    "camel euros": (lines("time,spotPriceEurMwh", "{t},{v}"), {}),
    "camel cents": (lines("time,centsPerKWh", "{t},{c}"), {}),
    "one column has a unit": (lines("time,x,EUR/MWh", "{t},{x},{v}"), {}),
    "one column is the price": (lines("time,x,price", "{t},{x},{v}"), {"unit": "EUR/MWh"}),
    "only a fee has a unit": (lines("time,spot,fee EUR/MWh", "{t},{v},5"), {"unit": "EUR/MWh"}, {"column": "spot"}),
    "rates in turn": (lines("time,HP EUR/MWh,HC EUR/MWh", "{t},{day},{night}"), {}, {"column": "HP,HC"}),
    "a mean below": (lines("time;EUR/MWh", "{t};{v}") + ";251\n", {}),
    "sums below, in polish": (lines("czas;EUR/MWh", "{t};{v}") + "Razem (3 dni);9999\nŚrednia;251\n", {}),
    "sums under a title's date": (lines("13.06.2024\nHour;EUR/MWh", "{h};{v}", hours=24) + ";251\nPeak 9-20;270", {}),
    "a sum above": (lines("time;EUR/MWh\nTotal;9999", "{t};{v}"), {}),
    "a remark": (lines("time;EUR/MWh;", "{t};{v};").replace(";\n2024-06-13 05", ";see 4\n2024-06-13 05"), {}),
    "a remark in a sheet": (
        workbook(a=lines("time,EUR/MWh", "{t},{v}").replace("\n2024-06-14 05", ",,7\n2024-06-14 05")),
        {},
    ),
    "quoted lines": (wrapped(lines("time;Preis EUR/MWh", "{t};{v},0")), {}),
    "quoted lines and empty cells": (wrapped(lines('"time","EUR/MWh"', '"{t}","{v}"'), ";;"), {}),
    "only some lines quoted": ("time,EUR/MWh\n" + wrapped(lines("", '{t},"{v}"')), {}),
    "side by side": (lines("t;MWh;;t;EUR/MWh", "{old};{x};;{t};{v}"), {}),
    "side by side, values first": (lines("EUR/MWh,t,EUR/MWh,t", "{x},{old},{v},{t}"), {}, {"column": "3"}),
    "side by side, unlike names": (lines("a,x,b,EUR/MWh", "{old},{x},{t},{v}"), {}, TIME),
    "side by side, unlike names last": (lines("x,a,EUR/MWh,b", "{x},{old},{v},{t}"), {}, TIME),
    "other times after the prices": (lines("time,EUR/MWh,local,x", "{t},{v},{e},{x}"), {"column": "EUR/MWh"}),
    "other times after a number": (lines("time,node id,seen,EUR/MWh", "{t},77,{e},{v}"), {}),
    "weeks side by side": (
        lines("Date,Hour,EUR/MWh,Date,Hour,EUR/MWh", "{old:%Y-%m-%d},{h},{x},{t:%Y-%m-%d},{h},{v}"),
        {},
        {"column": "EUR/MWh (column 6)"},
    ),
    **{f"pandas {o}": (TEXTS.to_json(orient=o), {}) for o in ("columns", "index", "split", "records", "table")},
    "pandas values": (TEXTS.iloc[:, ::-1].to_json(orient="values"), {"unit": "EUR/MWh"}),
    "pandas nanoseconds": (json.dumps({f"{t.value}": int(v) for t, v in FRAME.to_numpy()}), {"unit": "EUR/MWh"}, UTC),
    "pandas lines": (TEXTS.to_json(orient="records", lines=True), {}),
    "pandas by time": (TEXTS.set_index("when").to_json(), {}),
    "pandas split by time": (TEXTS.set_index("when").to_json(orient="split"), {}),
    "pandas epochs": (FRAME.set_index("when").to_json(date_format="iso").replace('.000"', 'Z"'), {}, UTC),
    "xml elements": (
        lines(
            '<?xml version="1.0"?><Set><about>x</about>', "<P><Data>{t:%Y%m%d}</Data><Ora>{h}</Ora><PUN>{v},0</PUN></P>"
        )
        + "</Set>",
        {},
        {"unit": "EUR/MWh"},
    ),
    "xml attributes": (lines('<prices unit="EUR/MWh">', '<p from="{t}" to="{e}" price="{v}"/>') + "</prices>", {}),
    "xml text": (lines("<a><b>", '<value at="{t}" unit="ct/kWh">{c}</value>') + "</b></a>", {}),
    "xml in its declared code page": (
        (lines(JAPANESE, '<p t="{t}" v="{v}"/>') + "</a>").encode("cp932"),
        {},
    ),
    "full-width figures": (lines("time,ＥＵＲ／ＭＷｈ", "{t},{v}").replace(",3", ",３"), {}),
    "xml odd hours": (lines("<a>", "<r><d>{t:%Y-%m-%d}</d><n>{h}</n><EUR_MWh>{v}</EUR_MWh></r>") + "</a>", {}, TIME),
    "entso-e by days": (entsoe(period(0, 24), period(24, 24), period(48, 24)), {}, ZONE),
    "entso-e by periods": (entsoe(period(24, 24) + period(0, 24)), ZONE),
    "entso-e with omitted points": (entsoe(period(0, 24, 15), period(24, 24, 15)), ZONE),
    "entso-e going to quarters": (entsoe(period(0, 24), period(24, 24, 15)), ZONE),
    "entso-e twice": (entsoe(period(0, 24), period(0, 24)), ZONE),
    "entso-e at two resolutions": (entsoe(period(0, 24, 15, range(96)), period(0, 24)), ZONE, {"column": "PT60M"}),
    "entso-e that numbers one auction": (
        entsoe(SEQUENCE.format(2) + period(0, 24, 15, range(96)), period(0, 24, 15)),
        ZONE,
        {"column": "blank"},
    ),
    "entso-e of two auctions": (
        entsoe(SEQUENCE.format(2) + period(0, 24, 15, range(96)), SEQUENCE.format(1) + period(0, 24, 15)),
        ZONE,
        {"column": "1"},
    ),
}


def counters(by_turns):
    rows, totals = ["time,T1 Wh,T2 Wh", f"{START - HOUR},5000,9000", f"{START},5000,9000"], [5000, 9000]
    for at in range(72):
        own = int(7 <= at % 24 < 22)
        totals[own] += VALUES[at]
        cells = [total if turn == own or not by_turns else "" for turn, total in enumerate(totals)]
        rows.append("{},{},{}".format(START + (at + 1) * HOUR, *cells))
    return "\n".join(rows)


def logger(slow_seconds, fast_seconds, fast_hours):
    """It also reports each change, which comes on the hour."""
    steps = [fast_seconds if hour % 24 in fast_hours else slow_seconds for hour in range(72)]
    times = [(h, dt.timedelta(seconds=s)) for h, step in enumerate(steps) for s in range(0, 3600, step)]
    return "\n".join(["time,W", *(f"{START + h * HOUR + s},{VALUES[h]}" for h, s in times)])


WH, KWH = {"unit": "Wh"}, {"unit": "kWh"}
METERS = {
    "odd hours": (lines("Päivä;Tunti;Wh", "{t:%d.%m.%Y};{h};{v}"), {}, TIME),
    "odd quarters": (lines("Date,Hour,QH,W", "{t:%Y-%m-%d},{h},{q},{v}", each=4, uneven=True), {}, TIME),
    "no date": (lines("time,W", "{t:%H:%M},{v}", hours=24), {}, DATE),
    "midnight ends its date": (lines("time,W", "{t:%d.%m.%Y} {e:%H:%M},{v}", each=4), {}),
    "a local end and a utc end": (lines("Zeit,EndUTC,W", "{e},{ue},{v}", each=2), {}),
    "ends after half a step": (lines("start,end,Wh", "{t},{t:%F %H}:30,{v}"), {}, {"stamps": "start"}),
    "a unit column for the cost too": (lines("time,load,unit,cost,unit", "{t},{v},Wh,{k},EUR"), {}),
    "parts with unit columns of their own": (
        lines("time,a,unit,b,unit", "{t},0,Wh,{k},kWh"),
        {"column": "a,b"},
    ),
    "a part alone has a unit": (lines("time,load,Boiler load Wh", "{t},{v},{x}"), WH, {"column": "2"}),
    "a unit given for the one without": (lines("time,load,kW", "{t},{v},{x}"), WH, {"column": "load"}),
    "bounds beside the usage": (lines("time,Wh,Max import W,Max export W", "{t},{v},{x},{s4}"), {}, {"column": "Wh"}),
    "a peak beside a plain value": (lines("time,value,Max export", "{t},{v},{s4}"), WH, {"column": "value"}),
    "an export that never stops": (lines("time,Import W,Export W", "{t},{v},5000"), {}, {"solar": "none"}),
    "columns in turn": (lines("time,HP Wh,HC Wh", "{t},{day},{night}"), {}, {"column": "HP,HC"}),
    "one register has the unit": (lines("time,Day Wh,Night", "{t},{day},{night}"), {}, {"column": "Day,Night"}),
    "columns in turn, by their ends": (lines("time,HP W,HC W", "{e},{day},{night}", each=4), {"column": "HC,HP"}),
    "one of two columns in turn": (
        lines("time,HP Wh,HC Wh", "{t},{day},{night}"),
        {"column": "HP"},
        {"column": "HP,HC"},
    ),
    "known columns in turn": (lines("time,Bezug HT Wh,Bezug NT Wh", "{t},{day},{night}"), {}),
    "columns in turn beside another": (lines("time,a,b,c", "{t},{day},0,{night}"), WH | {"column": "a,b,c"}),
    "columns that share an hour": (
        lines("time,a,b", "{t},{day},{night}").replace(f"07:00:00,{VALUES[7]},", f"07:00:00,{VALUES[7] - 40},40"),
        WH | {"column": "a,b"},
    ),
    "rows in turn": (lines("time;Zählwerk;Wh", "{t};{rate};{v}", "{t};Q;{x}"), {}, {"column": "HT,NT"}),
    "only rows in turn": (lines("time;Zählwerk;Wh", "{t};{rate};{v}"), {"column": "HT,NT"}),
    "a burst after each rest": (re.sub(r".*:\d[1-9]:\d\d,.*\n?", "", logger(15, 15, [])), {}),
    "counters in turn": (counters(by_turns=True), {}, {"column": "T1,T2"}),
    "counters together": (counters(by_turns=False), {}, {"column": "T1,T2"}),
    "a sum after each day": (re.sub(r"(23:00:00,\d+\n)", r"\1,6000\n", lines("time,Wh", "{t},{v}")), {}),
    "a unit in camel case": (lines("time,totalEnergyWh", "{t},{v}"), {}),
    "a dated sum after each day": (re.sub(r"(.*),23:00.*\n", r"\g<0>\1,Sum,9\n", lines("d,t,Wh", "{t:%F,%R},{v}")), {}),
    "a number as a remark": (lines("time,kWh,", "{t},{k},").replace(",\n2024-06-14 05", ",7\n2024-06-14 05"), {}),
    "kilo ends a word": (lines("time,consumptionkWh", "{t},{k}"), {}),
    "a word ends in k": (lines("time,verbruikWh", "{t},{v}"), {}),
    "a short word before the unit": (lines("time,valueInKWh", "{t},{k}"), {}),
    "a contract's power above": (lines("Potencia (kW);4,6\ntime;Consumo", "{t};{k}"), {"decimal": "point"}, KWH),
    "power under a title of energy": (lines("Verbrauch in Wh\nZeit;Leistung", "{t};{v}", each=4), {}, {"unit": "W"}),
    "names that differ in their sign": (lines("time,Q+ (W),Q- (W)", "{t},{x},{v}"), {}, {"column": "Q-"}),
    "a name within another": (lines("time,Haus [W],Haus 2 [W]", "{t},{v},{x}"), {}, {"column": "Haus"}),
    "sunshine is no solar": (lines("time,Usage,Solar radiation", "{t},{v},{s}"), WH | {"column": "Usage"}),
    "an export's bound is no export": (lines("time,Import Wh,Export max W", "{t},{v},{s4}"), {}, {"column": "Import"}),
    "other times after the only unit": (lines("time,W,logged,x", "{t},{v},{e},{x}"), {}),
    "days beside hours": (lines("day,fee,time,Wh", "{old:%F},5,{t},{v}"), {}, {"time": "time"}),
    "a unit opens camel case": (lines("time,kWhUsed", "{t},{k}"), {}),
    "kwh per hour": (lines("time,kWh/h", "{t},{k}", each=4), {}),
    "one column has a unit": (lines("time,n,Wh,t2", "{t},{x},{v},3"), {}),
    "only a peak has a unit": (lines("time,value,max W", "{t},{v},{x}"), WH, {"column": "value"}),
    "a rival has no unit": (lines("time,Consumption,Boiler W", "{t},{v},{x}"), WH, {"column": "Consumption"}),
    "side by side": (lines("Tag;Wh;;Zeit;Wh", "{old:%d.%m.%Y};9000;;{t};{v}"), {}, {"column": "Wh (column 5)"}),
    "side by side, small whole numbers": (lines("t,n,t,W", "{old:%F},{q},{t},{v}", each=2), {}),
    "side by side, the first short": (
        re.sub(r"\n2023-0[67][^,]*,\d+,", "\n,,", lines("day,a,time,Wh", "{old},{x},{t},{v}")),
        {},
    ),
    "slow, with bursts": (logger(610, 20, [12]), {}),
    "fast, but slow by night": (logger(900, 120, range(6, 24)), {}),
}
SOLAR = {
    "export beside its power": (
        lines("time,E1,E2,Export P", "{t},{v},{s},{s4}"),
        WH | {"column": "E1"},
        {"solar": "E2"},
    ),
    "directions as signs": (lines("time,A+ [Wh],A- [Wh]", "{t},{v},{s}"), {}),
    "only the power has a twin": (
        lines("time,Bezug,Abgabe,Bezug Leistung,Einspeisung Leistung", "{t},{v},{s},{x},{s4}"),
        WH | {"column": "Bezug"},
        {"solar": "Abgabe"},
    ),
    "power in a compound word": (
        lines("time,Bezug,Abgabe,Einspeiseleistung", "{t},{v},{s},{s4}"),
        WH | {"column": "Bezug"},
        {"solar": "Abgabe"},
    ),
    "only the power is named": (
        lines("time,Verbrauch,PV Leistung,X", "{t},{v},{s4},{s}"),
        WH | {"column": "Verbrauch"},
        {"solar": "X"},
    ),
    "energy and power of each": (
        lines("time,Import energy,Export energy,Import power,Export power", "{t},{v},{s},{x},{s4}"),
        WH | {"column": "Import energy"},
    ),
    "power in other rows": (
        lines("time,what,value", "{t},Load,{v}", "{t},PV power,{s4}", "{t},Dach,{s}"),
        WH | {"column": "Load"},
        {"solar": "Dach"},
    ),
    "directions the other way": (
        lines("time,Delivered Wh,Received Wh", "{t},{s},{v}"),
        {},
        {"column": "Received", "solar": "Delivered"},
    ),
    "solar in its own unit": (lines("time,Load,PV (kW)", "{t},{v},{sk}"), WH),
    "only the solar lacks a unit": (lines("time,Load (kWh),PV", "{t},{k},{s}"), WH),
    "the solar of a bare unit": (lines("time,kWh,solar", "{t},{k},{s}"), WH | {"solar": "solar"}),
    "a unit column after each": (lines("time,load,unit,solar,unit", "{t},{v},W,{sk},kW"), {}),
    "a unit column before each": (lines("time,unit,load,unit,solar", "{t},W,{v},kW,{sk}"), {}),
    "power that the unit does not suit": (lines("time,Load,PV power", "{t},{v},{s}"), WH, {"solar": "PV"}),
    "energy that the unit does not suit": (lines("time,Load,PV energy", "{t},{v},{s}"), {"unit": "W"}, {"solar": "PV"}),
    "directions from the grid's side": (
        lines("time,Import Wh,Export Wh", "{t},{s},{v}"),
        {},
        {"column": "Export", "solar": "Import"},
    ),
    "both in turn, in columns": (
        lines(
            "time;levering_hoog;levering_laag;teruglevering_hoog;teruglevering_laag",
            "{t};{day};{night};{sday};{snight}",
        ),
        WH | {"column": "levering_hoog,levering_laag"},
    ),
    "both in turn, in rows": (
        lines("time;Reg;Wh", "{t};Pobór {rate};{v}", "{t};Export {rate};{s}"),
        {},
        {"column": "Pobór HT,Pobór NT"},
    ),
    "both by tariff": (
        lines("time,Import T1 Wh,Import T2 Wh,Export T1 Wh,Export T2 Wh", "{t},{v},0,0,{s}"),
        {},
        {"column": "Import T1,Import T2"},
    ),
    "side by side": (lines("time,Import Wh,time,Export Wh", "{t},{v},{t},{s}"), {}),
}

# Readings that rest on a guess: the file, its options, a part of the warning, and whether it has solar.
GUESSED_METERS = {
    "a bare unit beside load": (lines("time,kWh,load", "{t},{k},{x}"), {}, "also holds 'load'", False),
    "power beside load": (lines("time,load,Power (W)", "{t},{x},{v}"), {}, "also holds 'load'", False),
    "import beside load": (lines("time,Import Wh,load", "{t},{v},{x}"), WH, "also holds 'load'", False),
    "a bare unit beside solar": (lines("time,kWh,solar", "{t},{k},{s}"), {}, "no unit for 'solar'", False),
    "load beside solar": (lines("time,Load (W),PV", "{t},{v},{s}"), {}, "no unit for 'PV'", False),
    "import beside export": (lines("time,Import Wh,export", "{t},{v},{s}"), {}, "no unit for 'export'", False),
    "a unit given beside solar": (lines("time,kWh,solar", "{t},{k},{s}"), KWH, "without solar", False),
    "maxima": (lines("time,Max import (W),Max export (W)", "{t},{v},{s}"), {}, "peak", True),
    "maxima, one chosen": (lines("time,Load max W,PV max W", "{t},{v},{s}"), {"column": "Load"}, "peak", True),
    "maxima in rows": (lines("time,kind,W", "{t},Max import,{v}", "{t},Max export,{s}"), {}, "peak", True),
    "a maximum beside volts": (lines("time,Max import,voltage", "{t},{v},230"), {"unit": "W"}, "peak", False),
    "solar power in watts": (lines("time,Load,PV power", "{t},{v},{s}"), {"unit": "W"}, "pairing", True),
    "solar energy under a title": (lines("In Wh\ntime,Load,Solar energy", "{t},{v},{s}"), {}, "pairing", True),
    "a roof's solar": (lines("time,House load,Roof solar", "{t},{v},{s}"), WH, "pairing", True),
    "power for half a step": (lines("start,end,W", "{t},{t:%F %H}:30,{v}"), {}, "end after 30", False),
}


def followed(tmp_path, read, content, options, *asked):
    """What is read once each refusal's advice has been taken."""
    (path := tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    for answer in asked:
        with pytest.raises(InputError) as refusal:
            read(path, **options)
        advice = str(refusal.value).partition("\n")[0]
        for name, value in answer.items():
            assert f" --{name.replace('_', '-')}" in advice
            value = shlex.split(advice.rpartition(" --time ")[2])[0] if value is SUGGESTED else value
            options = options | {name: value}
    return read(path, **options)


def price_days(path, **options):
    series = read_prices(path, **options)
    series.horizon(series.dates[0])
    return series


@pytest.mark.parametrize("name", PRICES)
def test_prices(tmp_path, name):
    series = followed(tmp_path, price_days, *PRICES[name])
    hours = int(series.step_seconds.sum()) // 3600
    assert hours in (24, 48, 60, 72) and series.dates[0] == START.date()
    np.testing.assert_allclose(series.horizon(START.date(), slots=hours)[0], VALUES[:hours] / 1000)
    assert not [note for note in series.notes if "far outside" in note]


@pytest.mark.parametrize("name", METERS)
def test_meters(tmp_path, name):
    days = followed(tmp_path, read_usage, *METERS[name])
    assert (days.dates[0], len(days.dates), days.solar_w) == (START.date(), 1 if name == "no date" else 3, None)
    np.testing.assert_allclose(days.usage_w.ravel(), VALUES[: days.usage_w.size])


@pytest.mark.parametrize("name", SOLAR)
def test_solar(tmp_path, name):
    days = followed(tmp_path, read_usage, *SOLAR[name])
    np.testing.assert_allclose([days.usage_w.ravel(), days.solar_w.ravel()], [VALUES[:72], np.tile(SUN, 3)])


def warnings_of(read):
    return " ".join(note for note in read.notes if note.startswith("Warning:"))


@pytest.mark.parametrize("name", GUESSED_METERS)
def test_a_likely_reading_of_a_meter_is_taken_with_a_warning(tmp_path, name):
    content, options, warning, has_solar = GUESSED_METERS[name]
    days = followed(tmp_path, read_usage, content, options)
    np.testing.assert_allclose(days.usage_w.ravel(), VALUES[:72])
    assert warning in warnings_of(days) and (days.solar_w is not None) == has_solar
    if has_solar:
        np.testing.assert_allclose(days.solar_w.ravel(), np.tile(SUN, 3))


def test_a_battery_may_export_at_night(tmp_path):
    content = lines("time,Import Wh,Export Wh", "{t},{v},{s}")
    days = followed(tmp_path, read_usage, re.sub(r"( 0[12]:00:00,\d+),0", r"\1,2000", content), {})
    np.testing.assert_allclose(days.usage_w.ravel(), VALUES[:72])
    np.testing.assert_allclose(days.solar_w, [[0, 2000, 2000, *SUN[3:]]] * 3)
    assert "does not fall at night" in warnings_of(days)


@pytest.mark.parametrize("name", ["price", "value"])
def test_nord_pools_names_give_its_unit_with_a_warning(tmp_path, name):
    series = followed(tmp_path, read_prices, lines(f"deliveryStart,deliveryEnd,{name}", "{t},{e},{v}"), {})
    np.testing.assert_allclose(series.horizon(START.date(), slots=72)[0], VALUES[:72] / 1000)
    assert "EUR/MWh is a guess" in series.notes[0]
    assert not warnings_of(read_prices(tmp_path / "file", unit="EUR/MWh"))
    (tmp_path / "h.toml").write_text('[prices]\nfile = "file"\ndate = 2024-06-13')
    with pytest.warns(UserWarning, match=r"is a guess\. Give prices\.unit"):
        np.testing.assert_allclose(load_home(tmp_path / "h.toml").prices_per_kwh, VALUES[:24] / 1000)


@pytest.mark.parametrize(
    ("header", "form", "first_minute", "hours", "each", "warns"),
    [
        ("time,end", "{t},{e}", 60, 72, 1, True),
        ("time,end", "{t},{e}", 60, 60, 1, True),
        ("date,time,end", "{t:%F},{t:%R},{e:%R}", 60, 72, 1, True),
        ("Time (CET),End (CET)", "{t},{e}", 30, 72, 2, True),
        ("time,end", "{t},{e}", 15, 72, 4, False),
        ("time,end_utc", "{t}+00:00,{e}Z", 60, 72, 1, False),
        ("time,contract end", "{t},2025-01-01 12:00", 300, 72, 1, False),
    ],
)
def test_an_unnamed_start_beside_an_end_may_open_late(tmp_path, header, form, first_minute, hours, each, warns):
    rows = {"hours": hours, "each": each, "start": START + first_minute * HOUR / 60}
    right = np.repeat(VALUES, each)[(1440 - first_minute) * each // 60 :][: 24 * each]
    days = followed(
        tmp_path, read_usage, lines(f"{header},W", form + ",{v}", **rows), UTC | {"slot_minutes": 60 // each}
    )
    series = followed(tmp_path, read_prices, lines(f"{header},EUR/MWh", form + ",{v}", **rows), UTC)
    np.testing.assert_allclose(days.usage_w[days.dates.index(dt.date(2024, 6, 14))], right)
    np.testing.assert_allclose(series.horizon(dt.date(2024, 6, 14), slot_minutes=60 // each)[0], right / 1000)
    assert ("--stamps" in warnings_of(days)) == ("--stamps" in warnings_of(series)) == warns


def test_the_flag_settles_an_unnamed_start_that_opens_late(tmp_path):
    content = lines("time,end,EUR/MWh", "{t},{e},{v}", start=START + HOUR)
    for stamps, minute in (("start", 60), ("end", 0)):
        series = followed(tmp_path, read_prices, content, {"stamps": stamps})
        np.testing.assert_allclose(series.horizon(START.date(), minute)[0], VALUES[:24] / 1000)
        assert "guess" not in warnings_of(series)


@pytest.mark.parametrize(("day", "hours"), [((2024, 3, 31), 23), ((2024, 10, 27), 25)])
@pytest.mark.parametrize("layout", ["odd hours", "odd quarters", "no date", "entso-e", "two ends", "in turn"])
def test_the_new_ways_in_when_the_clocks_change(tmp_path, day, hours, layout):
    date, midnight = dt.date(*day), dt.datetime(*day, tzinfo=BERLIN).astimezone(dt.UTC)
    times, values = [midnight + h * HOUR for h in range(hours + 1)], list(enumerate(VALUES[:hours]))
    walls = [f"{time.astimezone(BERLIN):%Y-%m-%d %H:%M}" for time in times]
    rows, *asked = {
        "odd hours": (["d,n,EUR/MWh", *(f"{date},{h + 1},{v}" for h, v in values)], TIME),
        "odd quarters": (["d,n,EUR/MWh", *(f"{date},{4 * h + q},{v}" for h, v in values for q in (1, 2, 3, 4))], TIME),
        "no date": (["hour,EUR/MWh", *(f"{h + 1},{v}" for h, v in values)], {"date": date}),
        "entso-e": ([entsoe(period(0, hours, 15, start=midnight))],),
        "two ends": (["at,UTCEnd,EUR/MWh", *(f"{walls[h + 1]},{times[h + 1]:%F %R},{v}" for h, v in values)],),
        "in turn": (
            ["at,a EUR/MWh,b EUR/MWh", *(f"{walls[h]},{',' * (h > 9)}{v}" for h, v in values)],
            {"column": "a,b"},
        ),
    }[layout]
    asked += [{"stamps": "end"}] * (hours == 23 and layout in ("odd hours", "no date"))
    series = followed(tmp_path, read_prices, "\n".join(rows), ZONE, *asked)
    np.testing.assert_allclose(series.horizon(date)[0], VALUES[:hours] / 1000)


@pytest.mark.parametrize(("header", "options"), [("Start,End", {}), ("Od,Do", {"time": "Od,Do"})])
def test_a_start_that_is_named_so_may_open_at_one(tmp_path, header, options):
    content = lines(f"{header},EUR/MWh", "{t},{e},{v}", start=START + HOUR)
    series = followed(tmp_path, read_prices, content, options)
    np.testing.assert_allclose(series.horizon(START.date(), 60)[0], VALUES[:24] / 1000)


def test_a_short_day_asks_for_its_zone(tmp_path):
    content = lines("date,hour ending,EUR/MWh", "{t:%F},{h},{v}", hours=23, start=dt.datetime(2024, 3, 31))
    series = followed(tmp_path, price_days, content, {}, ZONE)
    np.testing.assert_allclose(series.horizon(dt.date(2024, 3, 31))[0], VALUES[:23] / 1000)


def test_cells_with_a_unit_are_refused_and_no_other_column_is_read(tmp_path):
    with pytest.raises(InputError, match=r"'355 Wh' is not a number\. Leave out any unit"):
        followed(tmp_path, read_usage, lines("time,Import,Export", "{t},{v} Wh,{s}"), WH)


def test_only_a_curve_of_type_a03_repeats_a_point_to_its_end(tmp_path):
    points = period(0, 24, values=[50] * 5 + [70] * 19)
    assert followed(tmp_path, read_prices, entsoe(points), ZONE).per_kwh.tolist() == [0.05] * 5 + [0.07] * 19
    assert followed(tmp_path, read_prices, entsoe(points, curve="A01"), ZONE).per_kwh.tolist() == [0.05, 0.07]


def test_a_meters_curves_in_json(tmp_path):
    points = [{"position": str(h + 1), "out_Quantity.quantity": str(VALUES[h] / 1000)} for h in range(48)]
    points[30] |= {"out_Quantity.quantity": "0.0", "out_Quantity.quality": "A02"}
    interval = {"start": "2024-06-12T22:00:00Z", "end": "2024-06-14T22:00:00Z"}
    periods = [{"resolution": "PT1H", "timeInterval": interval, "Point": points}]
    series = {"mRID": "571313100000000000", "measurement_Unit.name": "KWH", "curveType": "A01", "Period": periods}
    days = followed(tmp_path, read_usage, json.dumps({"result": [{"Document": {"TimeSeries": [series]}}]}), ZONE)
    np.testing.assert_allclose(days.usage_w, [VALUES[:24]])


def test_a_phase_that_drops_out_is_a_gap_and_takes_no_turn(tmp_path):
    content = re.sub(r"(06-14 .*),50", r"\1,", lines("time,a,b", "{t},{v},50"))
    days = followed(tmp_path, read_usage, content, WH | {"column": "a,b"})
    np.testing.assert_allclose(days.usage_w, [VALUES[:24] + 50, VALUES[48:72] + 50])


def test_an_outage_is_no_slower_speed(tmp_path):
    content = re.sub(r"2024-06-14 0[35]:[1-4].*\n", "", logger(60, 60, []))
    assert [date.day for date in followed(tmp_path, read_usage, content, {}).dates] == [13, 15]
    assert len(followed(tmp_path, read_usage, content, {"max_gap_minutes": 45}).dates) == 3


def test_counters_in_turn_put_an_outages_energy_in_no_hour(tmp_path):
    content = re.sub(r"2024-06-14 (0[2-9]|1).*\n", "", counters(by_turns=True))
    days = followed(tmp_path, read_usage, content, {"column": "T1,T2"})
    np.testing.assert_allclose(days.usage_w, [VALUES[:24], VALUES[48:72]])


@pytest.mark.parametrize(
    ("read", "content", "cause", "right"),
    [
        (read_prices, lines("time,EUR/kWh", "{t},{c}"), "cents", "ct/kWh"),
        (read_prices, lines("time,EUR/MWh", "{t},{k}"), "likely per kWh", "EUR/kWh"),
        (read_prices, lines("time,ct/kWh", "{t},{k}"), "whole currency", "EUR/kWh"),
        (read_prices, lines("time,SEK/kWh", "{t},{v}"), "hundredths", "öre/kWh"),
        (read_usage, lines("time,W", "{t},{k}"), "likely in kW", "kW"),
        (read_usage, lines("time,kWh", "{t},{c}"), "likely in Wh", "Wh"),
    ],
    ids=range(6),
)
def test_values_far_from_a_homes_get_a_warning_with_the_likely_cause(tmp_path, read, content, cause, right):
    first = followed(tmp_path, read, content, {}).notes[0]
    assert first.startswith("Warning:") and cause in first
    assert "far outside" not in " ".join(followed(tmp_path, read, content, {"unit": right}).notes)


@pytest.mark.parametrize(
    ("content", "cause", "row"),
    [
        (lines("when;EUR/MWh", "week 24, day {t.day}, hour {h};{v}.5"), "no row with both", "when | EUR/MWh"),
        (lines("day;EUR/MWh", "{t:%F};{v}"), "dates but no times", "2024-06-13 | 355"),
        (lines("time;EUR/MWh", "{t};{v}", "{t};{x}"), "two prices", "2024-06-13 00:00:00 | 355"),
        (lines("time;EUR/MWh", "{t};{v}").replace("06-13 05", "06-13 55"), "line 7", "time | EUR/MWh"),
        ("<Acknowledgement><Reason>No data</Reason></Acknowledgement>", "no table", "No data"),
        (entsoe(period(0, 24).replace(">24<", ">25<")), "position 25", "Publication"),
    ],
    ids=range(6),
)
def test_a_refusal_that_no_flag_mends_shows_the_rows_and_the_pandas_way(tmp_path, content, cause, row):
    with pytest.raises(InputError, match=cause) as refusal:
        followed(tmp_path, read_prices, content, {})
    first, rest = str(refusal.value).split("The first rows, as PACES parsed them:")
    assert "--" not in first and row in rest and "pandas" in rest


def test_the_commands_and_the_home_file_take_the_same(paces, tmp_path):
    (tmp_path / "p.csv").write_text(lines("Timer;EUR/MWh", "{h};{v}", hours=24))
    (tmp_path / "w.csv").write_text(lines("y,m,d,n,temp C", "{t.year},{t.month},{t.day},{t.hour},{t.day}"))
    (tmp_path / "m.csv").write_text(lines("d,n,Wh", "{t:%F},{h},{v}", hours=360))
    assert paces("fit", "m.csv", "--time", "n", "--json").json["mean_daily_wh"] == pytest.approx(
        VALUES[:360].sum() / 15, abs=0.1
    )
    assert paces("fit", "m.csv", "--date", "2024-06-13", "--time", "n").refused("own dates", "Remove --date")
    assert paces("init", "--prices", "p.csv", "--time", "Timer", "--date", "2024-06-13").code == 0
    np.testing.assert_allclose(load_home(tmp_path / "home.toml").prices_per_kwh, VALUES[:24] / 1000)

    def home(prices, weather):
        heater = 'name = "h"\nelectric_w = [0, 2000]\ncapacity_wh_per_c = 5000\nloss_w_per_c = 100\nmin_c = 19'
        (tmp_path / "h.toml").write_text(
            f'[prices]\nfile = "p.csv"\ndate = 2024-06-14\n{prices}\n[[heaters]]\n{heater}\nrange_c = [15, 25]\n'
            f'step_c = 1\ninitial_c = 20\nweather = {{file = "w.csv"{weather}}}'
        )
        return load_home(tmp_path / "h.toml")

    with pytest.raises(InputError, match=r"prices\.time Timer"):
        home("", "")
    with pytest.raises(InputError, match=r"weather\.time 1,2,3,4"):
        home('time = "Timer"', "")
    with pytest.warns(UserWarning, match=r"far outside .* prices\.unit"):
        read = home('time = "Timer"\nunit = "EUR/kWh"', ', time = "1,2,3,4"')
    assert list(read.devices[0].parameters["around_c"][:23]) == [14] * 23
