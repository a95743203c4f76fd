"""Read cells of text as dates, with or without a time of day."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

EPOCH = datetime(1970, 1, 1)
SECONDS_PER_DAY = 86_400

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<rest>\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
)
_YEAR, _NAME, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<month>[a-z]{3,9})\.?", r"(?P<day>\d\d?)"
_FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE | re.ASCII)
    for form in (
        rf"(?P<year>\d{{4}})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_DAY}",  # 2023-01-31
        r"(?P<year>\d{4})-(?P<month>\d\d)",  # 2023-01
        rf"{_DAY}\. ?(?P<month>\d\d?)\. ?{_YEAR}",  # 31.01.2023: points mean the day first
        rf"(?P<first>\d\d?)(?P<mark>[-/])(?P<second>\d\d?)(?P=mark){_YEAR}",  # 31/1/23, 1/31/23
        rf"{_DAY}(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*{_YEAR}",  # 31 Jan 2023, 31jan2023
        rf"{_NAME} {_DAY}(?:st|nd|rd|th)?,? {_YEAR}",  # January 31, 2023
        rf"{_NAME}[- ](?P<year>\d{{4}})",  # Jan 2023
    )
]
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+)?")
_FIRST_YEAR_OF_LAST_CENTURY = 69  # as in POSIX and R


def parse_date(cell: str, day_first: bool) -> datetime | None:
    """Parse a cell as a date with an optional time, or return None if it is not one.

    A time with a zone is converted to UTC. `day_first` says how to read a date such as 01/02/2023.
    """
    if _PLAIN_ISO.fullmatch(cell):  # the commonest form, in a tenth of the time
        with suppress(ValueError):
            return datetime.fromisoformat(cell)
    match = next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    if "first" in parts:
        order = ("day", "month") if day_first else ("month", "day")
        parts |= zip(order, (parts["first"], parts["second"]), strict=True)
    year, day = int(parts["year"]), int(parts.get("day", 1))
    if len(parts["year"]) == 2:
        year += 1900 if year >= _FIRST_YEAR_OF_LAST_CENTURY else 2000
    try:
        moment = datetime.fromisoformat(
            f"{year:04}-{_month(parts['month']):02}-{day:02}T{_clock(parts)}"
        )
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return None


def is_date(cell: str) -> bool:
    """Return whether the cell is a date, with either the day or the month first."""
    return bool(parse_date(cell, day_first=True) or parse_date(cell, day_first=False))


def format_date(moment: datetime) -> str:
    """Return the date as in 2023-01-31, followed by its time unless that is midnight."""
    return moment.isoformat(sep=" ").removesuffix(" 00:00:00")


def format_seconds(seconds: float) -> str:
    """Write seconds since 1970 as a date such as 2023-01-31, or as 'a date out of range'."""
    try:
        return format_date(EPOCH + timedelta(seconds=seconds))
    except OverflowError:
        return "a date out of range"


def _month(word: str) -> int:
    """Return the number, from 1 to 12, of a month given by name or number, or 0 for no month."""
    if word.isdigit():
        return int(word)
    months = enumerate(_MONTHS.split(), start=1)
    return next((number for number, name in months if name.startswith(word.lower())), 0)


def _clock(parts: dict[str, str]) -> str:
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    zone = parts["zone"] or ""
    return f"{hour:02}:{parts['rest'] or '00'}{'Z' if zone.isalpha() else zone}"
