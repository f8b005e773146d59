"""The file layouts of known data suppliers, with the units and time zones that their files do not state."""

from dataclasses import dataclass, replace

from paces_env.readers.table import Table, words


@dataclass(frozen=True)
class Layout:
    """How to recognise one data supplier's table, and the defaults to assume for it, such as unit and time zone."""

    name: str
    signature: tuple[str, ...] = ()  # patterns that must each match a column's name
    unit: str | None = None
    timezone: str | None = None  # the home's clock, unless the user names another
    stamps_zone: str | None = None  # the zone that its local times are in, wherever the user lives
    usual: tuple[str, ...] = ()  # patterns for the column, label or list to read by default
    values: str | None = None  # a pattern for the only columns that hold values
    title: str | None = None  # the words of a title that it must have
    stamps_end: bool = False
    zero_fills_spring: bool = False
    changes_only: bool = False  # a value holds until the next row
    likely_unit: str | None = None  # assumed with a warning, since others copy this supplier's column names


_HOME_ASSISTANT = Layout("Home Assistant", ("entity id", "state"), values="state", changes_only=True)
_AMEREN = Layout("Ameren", ("date", "hour", "price"), "$/kWh", "America/Chicago", zero_fills_spring=True)
_OCTOPUS = Layout("Octopus", ("valid from", "value inc vat"), "p/kWh", "Europe/London", usual=("value inc vat",))
_DAY_AHEAD = ("day ahead price.*",)
_SMARD_PRICE = r".*\[€/mwh\].*(auflösung|resolution).*"
_PRICES = (
    _HOME_ASSISTANT,
    _OCTOPUS,
    Layout("SMARD", ("datum von|start date|datum", _SMARD_PRICE), stamps_zone="Europe/Berlin"),
    Layout("ENTSO-E", (r"mtu \(cet.*",), stamps_zone="Europe/Brussels", usual=_DAY_AHEAD),
    Layout("ENTSO-E", (r"mtu \(eet.*",), stamps_zone="Europe/Helsinki", usual=_DAY_AHEAD),
    Layout("ENTSO-E", (r"mtu \(wet.*",), stamps_zone="Europe/Lisbon", usual=_DAY_AHEAD),
    Layout("ENTSO-E", (r"mtu.*",), usual=_DAY_AHEAD),
    Layout(
        "plain table", ("deliverystart", "deliveryend", "price|value"), timezone="Europe/Oslo", likely_unit="EUR/MWh"
    ),
    Layout("Nord Pool", ("deliverystart", "deliveryend"), "EUR/MWh", "Europe/Oslo", usual=(".*multi area entries",)),
    Layout("aWATTar", ("start timestamp", "marketprice"), timezone="Europe/Vienna"),
    Layout("Energy-Charts", ("unix seconds", "price"), timezone="Europe/Berlin"),
    Layout("IEC 62325", ("start", "end", "unit", "resolution", "curve ?type")),
    Layout("Tibber", ("startsat", "total"), usual=("total",)),
    Layout("AEMO", ("settlementdate", "rrp"), "AUD/MWh", stamps_zone="Etc/GMT-10", usual=("rrp",), stamps_end=True),
    Layout("ERCOT", ("delivery ?date", "settlement ?point ?price"), "$/MWh", stamps_zone="America/Chicago"),
    Layout("MISO", ("node", "type", "value", "hour ending"), "$/MWh", stamps_zone="Etc/GMT+5", usual=("lmp",)),
    Layout("NYISO", ("time stamp", "ptid", "lbmp.*"), stamps_zone="America/New_York", usual=("lbmp.*",)),
    Layout("PJM", ("datetime beginning utc", "total lmp.*"), "$/MWh", "America/New_York"),
)
_METERS = (
    _HOME_ASSISTANT,
    Layout("Green Button", ("usage point", "channel", "start", "end", "value", "unit")),
    Layout("NEM12", ("nmi", "channel", "start", "end", "value", "unit")),
    Layout("REFIT", ("aggregate", "appliance ?1"), "W", usual=("aggregate",)),
    Layout("Shelly", ("active energy.*", "returned energy.*"), values="(active|returned) energy.*"),
    Layout("Enedis", ("horodate", "valeur"), title="identifiant prm", stamps_end=True),
    Layout("Enedis", ("date de la mesure", "heure de la mesure", "valeur"), values="valeur", stamps_end=True),
    Layout("ESB Networks", ("mprn", "read value", "read type"), values="read value"),
    Layout("Ausgrid", ("customer", "consumption category", "end time"), "kWh"),
)


def layout_of(table: Table, layouts: tuple[Layout, ...] = _METERS) -> Layout:
    """Return the first known supplier's layout that a table matches, or a plain layout with no assumptions.

    By default the candidates are the layouts of meter files.
    """
    for layout in layouts:
        if all(map(table.find, layout.signature)) and layout.title in (None, *map(words, table.titles)):
            return layout
    return Layout("plain table")


def price_layout(table: Table) -> Layout:
    head = table.head
    if not table.named and len(table.header) == 5 and head[2].str.fullmatch("[A-Pa-p]").mean() > 0.5:
        return replace(_OCTOPUS, usual=())
    # Anyone's table may have Ameren's three names, so the hours must run to 24 and the prices look like dollars.
    if all(map(table.find, _AMEREN.signature)):
        hours, prices = (head[table.find(name)[0]] for name in ("hour", "price"))
        in_dollars = prices.str.match(r"[-−$]*0([.,]|$)|.*[eE]-").mean() > 0.5
        if in_dollars and (hours == "24").any() and not hours.str.fullmatch("0+").any():
            return _AMEREN
    return layout_of(table, _PRICES)
