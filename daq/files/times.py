"""Dates, times of day and elapsed times as people and their programs write them."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from daq.files.hints import DATE_ORDERS, Doubt, Hints, fixed_zone
from daq.files.numbers import Fault, Numbers, is_number, unit_in
from daq.files.text import TYPESET
from daq.records import utc_text
from daq.thermometry.real import Array

# utc: POSIX time. wall: a clock in an unstated zone, counted as if it were UTC. elapsed: seconds.
Clock = Literal["utc", "wall", "elapsed"]

DAY_S = 86400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC).replace(tzinfo=None)
_SPREADSHEET_EPOCH_DAYS = 25569  # from 1899-12-30 to 1970
_MJD_EPOCH_DAYS = 40587  # from 1858-11-17, where modified Julian dates begin
_LABVIEW_EPOCH_S = 2082844800  # from 1904 to 1970
_YEARS = range(1900, 2200)
_LATEST_S = 7e9  # a POSIX time within those years

# English, German, French and Spanish, by the letters that they begin with.
_MONTHS = (
    *("jan|jän|ene", "feb|f[eé]v", "mar|mär|mrz", "apr|avr|abr", "ma[yi]", "jun|juin"),
    *("jul|juil", "aug|ao[uû]|ago", "sep", "o[ck]t", "nov", "d[eéi][cz]"),
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}([.,+Z-]|$)")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[t_ -]?(\d\d)(\d\d)(\d\d)(?!\d)", re.ASCII)
_ZONE_WORD = re.compile(r"(?:utc|(?<![A-Za-z])[A-Z]{3,4}|UTC)(?![A-Za-z])(?:[+-][\d:]+)?")
_NO_COLONS = re.compile(r"((?<=\d[ _t])\d\d?)([.-])(\d\d)\2(?=\d\d(?!\d))")
_MINUTES = re.compile(r"([0-9]{1,4}):([0-5][0-9][.,][0-9]+)")
_ELAPSED = re.compile(r"elapsed|run.?time|rel(ative)?.?time|x_value")
_SUMMER_TIME = "time goes back an hour; if summer time ended, say --read-as zone=AREA/CITY"
_NO_HOURS = (
    "the times are minutes and seconds, so they count as elapsed; a spreadsheet cuts off the date "
    "and the hour like this when it saves a log as CSV, so use the original if you have it"
)
_TIME_OF_DAY = re.compile(
    r"""(?<![\d:])(?P<h>\d{1,4}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d)(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d{1,20}))?)?
    (?:[ ]?(?P<half>[ap])\.?[ ]?m\b\.?)?
    (?:[ ]?(?P<zone>(?:utc|gmt)?[ ]?[+-]\d[\d:]{0,4}|[a-z]{1,5}))?(?![\d:.,a-z])""",
    re.VERBOSE | re.ASCII,
)


class _Stamp(NamedTuple):
    days: dict[str, datetime]  # for each order of day, month and year that makes a date of it
    second_s: float
    zone: str


class Times:
    """Reads the cells of one column in order. `cells` goes through them all, to settle a doubt."""

    def __init__(
        self,
        header: str,
        has_unit: bool,
        number: Numbers,
        hints: Hints,
        cells: Callable[[], Iterable[str]],
    ) -> None:
        self.clock: Clock | None = None
        self.remark = ""  # on the last cell
        self._header = header.lower()
        self._may_count_days = not (has_unit or _ELAPSED.search(self._header))
        self._number, self._cells = number, cells
        named = (fixed_zone(word) for word in _ZONE_WORD.findall(header))
        self._zone: tzinfo | None = hints.zone or next(filter(None, named), None)
        self._order = hints.date_order
        self._dates: dict[str, dict[str, datetime]] = {}
        self._count: tuple[Clock, float, float] | None = None
        self._last_s = self._turns_s = 0.0

    def __call__(self, cell: str) -> float:
        self.remark = ""
        try:
            clock, time_s = self._read(cell)
        except (Fault, Doubt):
            raise
        except (ValueError, OverflowError):
            raise Fault("unreadable", "is not a time such as 2025-03-31 14:05:00") from None
        if clock != self.clock:
            if {clock, self.clock} == {"utc", "wall"}:
                raise Doubt(
                    "differs from the times before it in stating a zone or not; give the zone of "
                    "those without one, such as --read-as zone=Europe/Berlin"
                )
            if self.clock:
                raise Fault("unreadable", "is not the same kind of time as those before it")
            self.clock = clock
        if clock == "wall" and 3000 < self._last_s - time_s <= 3600:
            self.remark = _SUMMER_TIME
        self._last_s = time_s
        return time_s

    def many(self, cells: Sequence[str], shapes: Iterable[str]) -> Array | None:
        """All of `cells` at once, if they are plain counts of seconds."""
        if not self._count or self.clock == "wall":
            return None
        if (values := self._number.many(cells, shapes)) is None or self.clock == "elapsed":
            return values
        _, scale, epoch_s = self._count
        seconds, fraction = np.divmod(values * scale - epoch_s, 1)
        is_sensible = seconds.min() > 0 and seconds.max() < _LATEST_S
        return (seconds * 1e6 + np.rint(fraction * 1e6)) / 1e6 if is_sensible else None

    def passed(self, time_s: float) -> None:
        """Learn the time of the last cell that was not read one by one."""
        self._last_s = time_s

    def follow(self, before: "Times") -> None:
        """Carries on from the column that held the times above a new header."""
        self.clock, self._last_s = before.clock, before._last_s
        self._turns_s = before._turns_s

    def _read(self, cell: str) -> tuple[Clock, float]:
        if self._count:
            return self._counted(self._number(cell))
        if _ISO.match(cell):
            try:
                return self._place(datetime.fromisoformat(cell))
            except ValueError:
                pass
        if ":" not in cell and is_number(cell) and not _COMPACT.fullmatch(cell):
            self._may_count_days &= not unit_in(cell)
            return self._counted(self._number(cell))
        if found := _MINUTES.fullmatch(cell):
            self.remark = _NO_HOURS if self.clock is None and "m:ss" not in self._header else ""
            seconds = int(found[1]) * 60 + float(found[2].replace(",", "."))
            return "elapsed", self._running_on(seconds, 3600)
        days, second_s, zone = self._parse(cell)
        if not days:
            return "elapsed", self._running_on(second_s, DAY_S)
        moment = self._choose(days) + timedelta(seconds=second_s)
        stated = fixed_zone(zone) if zone else None
        if zone and not stated and not (self._zone and zone.isalpha()):
            raise Doubt("is in no known zone; name it, such as --read-as zone=Europe/London")
        return self._place(moment.replace(tzinfo=stated) if stated else moment)

    def _place(self, moment: datetime) -> tuple[Clock, float]:
        if moment.year not in _YEARS:
            raise ValueError
        if moment.tzinfo:
            return "utc", moment.timestamp()
        if not self._zone:
            return "wall", (moment - _EPOCH).total_seconds()
        first, second = (moment.replace(tzinfo=self._zone, fold=n).timestamp() for n in (0, 1))
        if second < first:
            raise Doubt(f"does not exist in {self._zone}, whose clocks skipped that hour")
        # When summer time ends an hour comes twice, and a log goes forward through both.
        return "utc", second if first < self._last_s else first

    def _running_on(self, second_s: float, period_s: float) -> float:
        """The time on a dial that starts again after each period, such as at midnight."""
        if self._last_s - self._turns_s - second_s > period_s / 2:
            self._turns_s += period_s
        return second_s + self._turns_s

    def _counted(self, value: float) -> tuple[Clock, float]:
        self._count = self._count or self._origin(value)
        clock, scale, epoch_s = self._count
        time_s = value * scale - epoch_s
        if clock == "elapsed":
            return clock, time_s
        # Milliseconds are all that a count of days can hold.
        moment = _EPOCH + timedelta(seconds=round(time_s, 3 if clock == "wall" else 6))
        return self._place(moment.replace(tzinfo=UTC) if clock == "utc" else moment)

    def _origin(self, first: float) -> tuple[Clock, float, float]:
        """What a column of plain numbers counts, going by the size of its first."""
        if re.search(r"(?<![a-z])mjd|modified julian", self._header):
            return "wall", DAY_S, _MJD_EPOCH_DAYS * DAY_S
        for scale in (1, 1e-3, 1e-6, 1e-9):
            if 6e8 < first * scale < 3e9:
                return "utc", scale, 0
        if 3e9 <= first < 5e9:
            return "utc", 1, _LABVIEW_EPOCH_S
        if self._may_count_days and 30000 < first < 70000:
            values = (self._number(cell) for cell in islice(self._cells(), 1000) if is_number(cell))
            step = next((abs(value - first) for value in values if value != first), 1)
            if step < 0.05:
                return "wall", DAY_S, _SPREADSHEET_EPOCH_DAYS * DAY_S
        return "elapsed", 1, 0

    def _parse(self, cell: str) -> _Stamp:
        if len(cell) > 100:
            raise ValueError
        text = (cell if cell.isascii() else cell.translate(TYPESET)).lower().strip()
        date, found = _split_stamp(text)
        if not found:
            return _Stamp(self._days(date), 0, "")
        hour, minute = int(found["h"]), int(found["m"])
        if found["half"]:
            if not 1 <= hour <= 12:
                raise ValueError
            hour = hour % 12 + 12 * (found["half"] == "p")
        second_s = hour * 3600 + minute * 60 + float(f"{found['s'] or 0}.{found['fraction'] or 0}")
        if not date and not (found["s"] or found["half"] or "h:mm" in self._header):
            if "m:ss" not in self._header:
                raise Doubt("could be hours or minutes; add (hh:mm) or (mm:ss) to its header")
            second_s /= 60
        if date and second_s > DAY_S:
            raise ValueError
        return _Stamp(self._days(date) if date else {}, second_s, (found["zone"] or "").strip())

    def _days(self, date: str) -> dict[str, datetime]:
        if date not in self._dates:
            self._dates = {date: _days(date)}
        return self._dates[date]

    def _choose(self, days: dict[str, datetime]) -> datetime:
        if "" in days:
            return days[""]
        if not self._order:
            self._order = self._survey()
        if self._order not in days:
            raise Doubt("has its day and month in another order than the other dates, or than said")
        return days[self._order]

    def _survey(self) -> str:
        """The order of day and month: the one that fits every date, or runs on at midnight."""
        orders = list(DATE_ORDERS.values())
        before, example = None, None
        for cell in self._cells():
            try:
                stamp = self._parse(cell)
            except ValueError:
                continue
            if not stamp.days or "" in stamp.days:
                continue
            orders = [order for order in orders if order in stamp.days] or orders[:1]
            # Slashes with the year first are rare, and so are points with the month first.
            rare = "ymd" if "/" in cell else "ymd mdy" if re.search(r"\d\. ?\d+\.", cell) else ""
            orders = [order for order in orders if order not in rare] or orders
            if before and len(orders) > 1 and before.second_s - stamp.second_s > DAY_S / 2:
                day = timedelta(days=1)
                orders = [o for o in orders if stamp.days[o] - before.days[o] == day] or orders
            if len(orders) == 1:
                return orders[0]
            if len({stamp.days[order] for order in orders}) > 1:
                example = example or stamp
            before = stamp
        if not example:
            return orders[0]
        words = {order: word for word, order in DATE_ORDERS.items()}
        raise Doubt(
            "has no sure order of day and month, and the rest of the file does not tell; say "
            + " or ".join(f"--read-as {words[o]} for {example.days[o]:%d %B %Y}" for o in orders)
        )


def is_time(cell: str) -> str:
    """Whether `cell` is a "date", a "time" of day or a "timestamp" with both; otherwise ""."""
    text = cell.translate(TYPESET).lower().strip()
    if len(text) > 100 or not re.search(r"\d\D{1,12}\d", text):
        return ""
    if _MINUTES.fullmatch(text):
        return "time"
    try:
        date, found = _split_stamp(text)
        if date or not found:
            _days(date)
    except (ValueError, OverflowError):
        return ""
    return "timestamp" if date and found else "date" if date else "time"


def time_text(time_s: float, clock: Clock | None) -> str | float:
    """A time for output, which claims no more than the log did: UTC, no zone, or seconds."""
    if clock == "elapsed":
        return round(time_s, 6)
    return utc_text(time_s) if clock == "utc" else utc_text(time_s).removesuffix("Z")


def _split_stamp(text: str) -> tuple[str, re.Match[str] | None]:
    """The date in `text`, and its time of day."""
    if compact := _COMPACT.match(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups()) + text[compact.end() :]
    found = _TIME_OF_DAY.search(text if ":" in text else _NO_COLONS.sub(r"\1:\3:", text))
    if not found:
        return text, None
    return f"{text[: found.start()].removesuffix('t')} {text[found.end() :]}".strip(" ,_-@"), found


def _days(date: str) -> dict[str, datetime]:
    """The days that `date` could be, by the order of its parts; under "" if that is sure."""
    date = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(at|of|de)\b", " ", _WEEKDAY.sub("", date))
    date = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", date.strip())
    parts = re.split(r"[ ,./年月日-]+", date.strip(" .日"))
    if len(parts) != 3:
        raise ValueError
    named = [place for place, part in enumerate(parts) if part.isalpha()]
    if named:
        month = [n for n, start in enumerate(_MONTHS, 1) if re.match(start, parts[named[0]])]
        parts[named[0]] = str(month[0]) if month else ""
    if not all(re.fullmatch(r"[0-9]{1,2}|[0-9]{4}", part) for part in parts):
        raise ValueError
    sure = "ymd" if len(parts[0]) == 4 else "mdy" if named == [0] else "dmy" if named else ""
    days = {}
    for order in [sure] if sure else DATE_ORDERS.values():
        year, month_text, day = (parts[order.index(letter)] for letter in "ymd")
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        try:
            date_of = _EPOCH.replace(int(year) + century, int(month_text), int(day))
        except ValueError:
            continue
        if len(year) > 1 and named in ([], [order.index("m")]):
            days["" if sure else order] = date_of
    if not days:
        raise ValueError
    return days
