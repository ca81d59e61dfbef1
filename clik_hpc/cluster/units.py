"""Sizes and durations, as Slurm and people write them."""

import math
import re

MEBIBYTE, GIBIBYTE = 2**20, 2**30
MINUTE, HOUR, DAY = 60, 3600, 86400

_TIME_GUESS, _SIZE_GUESS = 4, 2
"""The factors within which most forecasts of docs/benchmarks.md hold. They must guess χ and the gap."""
_SIZE = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) *([MGT])(?:I?B)?", re.ASCII)
_CLOCK = re.compile(r"(?:(\d{1,4})-)?(\d{1,5}):([0-5]\d):([0-5]\d)", re.ASCII)
_SPAN = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) *(s|m|min|h|d)", re.ASCII)
_SECONDS = {"s": 1, "m": MINUTE, "min": MINUTE, "h": HOUR, "d": DAY}


def parse_size(text: object) -> int:
    """Bytes. As in Slurm, the prefixes are powers of 1024."""
    match = _SIZE.fullmatch(str(text).strip().upper())
    if match is None:
        raise ValueError('expected a size with its unit, such as "500M" or "16G"')
    return math.ceil(float(match[1]) * 1024 ** ("MGT".index(match[2]) + 2))


def parse_duration(text: object) -> int:
    """Seconds. Slurm's short forms are refused, because "12:00" is twelve minutes there."""
    words = str(text).strip()
    if clock := _CLOCK.fullmatch(words):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return days * DAY + hours * HOUR + minutes * MINUTE + seconds
    if span := _SPAN.fullmatch(words):
        return math.ceil(float(span[1]) * _SECONDS[span[2]])
    raise ValueError('expected a time such as "12:00:00", "2-00:00:00", "90s", "30m", "12h" or "2d"')


def slurm_size(size: float) -> str:
    mebibytes = math.ceil(size / MEBIBYTE)
    return f"{mebibytes}M" if mebibytes % 1024 else f"{mebibytes // 1024}G"


def slurm_duration(seconds: int) -> str:
    days, rest = divmod(seconds, DAY)
    clock = f"{rest // HOUR:02}:{rest % HOUR // MINUTE:02}:{rest % MINUTE:02}"
    return f"{days}-{clock}" if days else clock


def readable_size(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} PiB"


def readable_duration(seconds: float) -> str:
    for unit, length in (("years", 365 * DAY), ("days", DAY), ("h", HOUR), ("min", MINUTE)):
        if seconds >= 2 * length:
            count = seconds / length
            return f"{count:.1f} {unit}" if count < 10 else f"{count:,.0f} {unit}"
    return f"{seconds:.0f} s"


def guessed_duration(seconds: float, least: float = 0) -> str:
    """The range around a forecast, which is known to be at least `least`."""
    low, high = (readable_duration(max(x, least, 1)) for x in (seconds / _TIME_GUESS, seconds * _TIME_GUESS))
    return low if low == high else f"{low} to {high}"


def guessed_size(size: float) -> str:
    return f"{readable_size(size / _SIZE_GUESS)} to {readable_size(size * _SIZE_GUESS)}"
