"""Dates and times as loggers, spreadsheets and people write them."""

import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from scenario_sim.arrays import Floats, Ints
from scenario_sim.errors import InputError, warn

DAY_S = 86400.0
_CLOCK = re.compile(r"(?:(\d{1,9}):)?(\d{1,9}):(\d\d):(\d\d(?:[.,]\d+)?)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = (
    r"(?:[a-z]{3},? (?=\d+ [a-z]|[a-z]))?"
    r"(?:(?P<a>\d{1,4}|[a-z]{3,9})[-/. ](?P<b>\d\d?|[a-z]{3,9})(?:[-/. ]|, )(?P<c>\d{1,4})"
    r"|(?P<packed>\d{8}|\d{6}(?=[ t_])))"
)
_TIME = (
    r"(?:(?P<h>\d\d?)[:.\-](?P<m>\d\d)(?:[:.\-](?P<s>\d\d))?|(?P<hms>\d{6}|\d{4}))(?:[.,:]?(?P<part>\d{1,9}))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|[a-z]{2,4}t|utc|ms[kd]|me[s]?z)? ?(?P<shift>[+-]\d\d?(?::?\d\d)?)?"
)
# Letters with several meanings are taken as they are in the zone that also has the other half of the pair.
_ZONE_HOURS = {"z": 0.0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONE_HOURS |= {"eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "acst": 9.5, "acdt": 10.5}
_ZONE_HOURS |= {"nzst": 12, "nzdt": 13, "ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_ZONE_HOURS |= {"mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10}
_PAIRED_ZONES = {"cst": "cdt", "ast": "adt", "bst": "gmt", "pst": "pdt"}
_STAMP = re.compile(rf"{_DATE}(?:[t_ ,-]*?{_TIME})?", re.ASCII)
_TIME_OF_DAY = re.compile(_TIME, re.ASCII)
_ORDERS = {"ymd": "%Y/%m/%d", "dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y"}
Date = tuple[str, str, str]
Place = Callable[[int], str]


def clock_s(text: str) -> float | None:
    """[days:]hours:minutes:seconds"""
    if not (match := _CLOCK.fullmatch(text.strip())):
        return None
    return int(match[1] or 0) * DAY_S + int(match[2]) * 3600 + int(match[3]) * 60 + float(match[4].replace(",", "."))


def _epoch_s(moment: datetime.datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def _seconds(found: re.Match[str]) -> float | None:
    hours, minutes, seconds = (
        int(each or 0)
        for each in (re.findall("..", f"{found['hms']}00")[:3] if found["hms"] else found.group("h", "m", "s"))
    )
    if hours > (12 if found["half"] else 24) or minutes > 59 or seconds > 60:
        return None
    hours = hours % 12 + 12 * (found["half"] == "pm") if found["half"] else hours
    zone_s = 3600 * _ZONE_HOURS.get(found["zone"], 0)
    if shift := found["shift"]:
        digits = shift[1:].replace(":", "")
        digits = digits.zfill(2 if len(digits) < 3 else 4)
        zone_s = int(f"{shift[0]}1") * (3600 * int(digits[:2]) + 60 * int(digits[2:] or 0))
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{found['part'] or 0}") - zone_s


def _midnight_s(date: Date, order: str) -> float | None:
    year, month, day = (date[order.index(part)] for part in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        return _epoch_s(datetime.datetime(century + int(year), number, int(day)))
    except ValueError:
        return None


def _split(cell: str) -> tuple[Date | None, float, str] | None:
    """The date's three parts, the seconds since its midnight, and its zone: letters, "+" for an offset, or nothing."""
    if (seconds := clock_s(cell)) is not None:
        return None, seconds, ""
    found = _STAMP.fullmatch(text := cell.strip().lower())
    if not found or (not found["h"] and not found["hms"] and not re.search(r"\d{4}|[a-z/]", text)):
        found = _TIME_OF_DAY.fullmatch(text)
    if not found or (seconds := _seconds(found)) is None:
        return None
    zone = "+" if found["shift"] else found["zone"] or ""
    date = None
    if found.re is _STAMP:
        packed = found["packed"]
        date = (packed[:-4], packed[-4:-2], packed[-2:]) if packed else (found["a"], found["b"], found["c"])
    return date, seconds, zone


def _settle(dates: list[Date], date_of: Ints, seconds: Floats, cell: str, place: str) -> Floats:
    """Of the orders of year, month and day that fit every row, the one in which the record has no long gap."""
    readings = {}
    for order in _ORDERS:
        if None not in (midnights_s := [_midnight_s(date, order) for date in dates]):
            readings[order] = np.array(midnights_s)[date_of] + seconds
    if "dmy" in readings and re.match(r"\s*\d+\.\d+\.", cell):
        readings.pop("mdy", None)
    unbroken = {order: each for order, each in readings.items() if np.diff(np.sort(each)).max(initial=0) <= DAY_S}
    first, *others = list((unbroken or readings).values()) or [np.empty(0)]
    # Where the orders differ only by a shift of the whole record, the choice changes nothing within the file.
    if not readings or (others and (not unbroken or any(np.ptp(other - first) > 1e-3 for other in others))):
        formats = " or ".join(f'"{_ORDERS[order]} %H:%M:%S"' for order in readings or ["dmy"])
        cause = "leave open which is" if readings else "fit no one order of"
        raise InputError(f"{place}: dates such as {cell!r} {cause} day and month. Set `date_format`, like {formats}.")
    if any(other[0] != first[0] for other in others):
        day = datetime.datetime.fromtimestamp(first[0], datetime.UTC)
        warn(
            f"{place}: {cell!r} is taken as {day:%Y-%m-%d}. That matters only beside other files; else set "
            "`date_format`."
        )
    return np.asarray(first)


def past_midnight(seconds: Floats, user: Ints) -> Floats:
    """Times of day, with a day added after each midnight."""
    known = np.unique(seconds[~np.isnan(seconds)])
    if len(known) < 2 or known[-1] > DAY_S:
        return seconds
    widest = int(np.diff(known).argmax())
    if known[widest + 1] - known[widest] > 0.75 * DAY_S:
        return np.asarray(seconds + DAY_S * (seconds <= known[widest]))
    order = np.argsort(user, kind="stable")
    steps_s = np.diff(seconds[order], prepend=0.0)
    starts = np.diff(user[order], prepend=-2) != 0
    if ((steps_s < 0) & (steps_s > -0.75 * DAY_S) & ~starts).any():
        return seconds  # The rows are not in time order, so a step back is no midnight.
    days = np.cumsum((steps_s < 0) & ~starts)
    return np.asarray(seconds + DAY_S * (days - np.maximum.accumulate(days * starts))[np.argsort(order)])


def _by_format(cells: Sequence[str], date_format: str, place: Place) -> tuple[Floats, bool]:
    times_s = np.full(len(cells), np.nan)
    dated = bool(re.search("%[djxc]", date_format))
    for row, cell in enumerate(cells):
        try:
            times_s[row] = _epoch_s(datetime.datetime.strptime(cell, date_format)) if cell else np.nan
        except (ValueError, re.error) as error:
            raise InputError(f"{place(row)}: {error}. Correct the time, or `date_format`.") from None
    return (times_s if dated else times_s - _epoch_s(datetime.datetime(1900, 1, 1))), dated


def written_times(cells: Sequence[str], place: Place, date_format: str | None = None) -> tuple[Floats, bool]:
    """Seconds, NaN for an empty cell, and whether they count from 1970 and not from midnight. No zone means UTC."""
    if date_format:
        return _by_format(cells, date_format, place)
    seconds = np.full(len(cells), np.nan)
    date_of = np.zeros(len(cells), np.int64)
    dates = dict[Date, int]()
    kinds = dict[str, int]()
    zones: dict[str, int] = {}
    for row, cell in enumerate(cells):
        if not cell:
            continue
        if not (parts := _split(cell[:80])):
            raise InputError(
                f"{place(row)}: the time {cell[:40]!r} is neither seconds nor a date and time that we know. Write it "
                'like 12.5 or 2026-03-01T14:30:00Z, or set `date_format`, like "%d.%m.%Y %H:%M:%S".'
            )
        date, seconds[row], zone = parts
        zones.setdefault(zone, row)
        date_of[row] = dates.setdefault(date, len(dates)) if date else 0
        kinds.setdefault(kind := ("a zone" if zone else "no zone") if date else "no date", row)
        if len(kinds) > 1:
            raise InputError(
                f"{place(row)}: this time has {kind}, and earlier ones have {next(iter(kinds))}. Write all alike."
            )
    for zone, row in zones.items() if len(zones) > 1 else ():
        if zone not in ("", "+") and (zone not in _ZONE_HOURS or _PAIRED_ZONES.get(zone, zone) not in zones):
            raise InputError(
                f"{place(row)}: the zone changes in this file, and {zone.upper()} has no one meaning. Write offsets "
                "such as +05:30."
            )
    if dates:
        given = ~np.isnan(seconds)
        first = min(kinds.values())
        seconds[given] = _settle(list(dates), date_of[given], seconds[given], cells[first], place(first))
    return seconds, bool(dates)


def instant(text: str, place: str) -> float:
    """One date and time, as seconds since 1970."""
    try:
        return _epoch_s(datetime.datetime.fromisoformat(text.strip().upper()))
    except (ValueError, OverflowError):
        times_s, dated = written_times([text], lambda _: place)
    if not dated:
        raise InputError(f"{place}: the time {text[:40]!r} has no date. Write it like 2026-03-01T14:30:00Z.")
    return float(times_s[0])
