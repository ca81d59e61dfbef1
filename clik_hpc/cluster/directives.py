"""The #SBATCH lines of a script."""

import itertools
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from clik_hpc._errors import InputError

_SAME_SETTING = {
    "--mem": "--mem-per-cpu",
    "--mem-per-gpu": "--mem-per-cpu",
    "-t": "--time",
    "-n": "--ntasks",
    "-c": "--cpus-per-task",
    "-o": "--output",
    "-J": "--job-name",
}


def lines(options: Mapping[str, object], skip: Sequence[str], extra: Sequence[str]) -> list[str]:
    """`--key=value` for each option that has a value and is not left to the site, then the site's own."""
    left = left_to_site(skip, extra)
    kept = {key: value for key, value in options.items() if value is not None and f"--{key}" not in left}
    ours = [f"--{key}" if value is True else f"--{key}={_quote(str(value))}" for key, value in kept.items()]
    return [*ours, *extra]


def in_turn(given: Sequence[str], lane: str) -> list[str]:
    """The lines of a job that waits for the user's earlier ones with its name, which ends in `lane`.

    Of two lines for one option the later counts, so these two take up what the site's own say.
    """
    words = [word for line in given for word in split(line)]
    name, after = _value(words, "--job-name", "-J") or "clik", _value(words, "--dependency", "-d")
    if "?" in after:
        raise InputError("directives: with solver.follow, Slurm cannot take a --dependency that holds a '?'")
    dependency = ",".join(filter(None, (after, "singleton")))
    return [*given, f"--job-name={_quote(f'{name}-{lane}')}", f"--dependency={_quote(dependency)}"]


def _value(words: Sequence[str], long: str, short: str) -> str:
    """The last one given, in any of sbatch's four spellings."""
    value = ""
    for word, following in itertools.zip_longest(words, words[1:], fillvalue=""):
        if word in (long, short):
            value = following
        elif word.startswith((f"{long}=", short)):
            value = word.removeprefix(f"{long}=" if word.startswith(long) else short)
    return value


def left_to_site(skip: Sequence[str], extra: Sequence[str]) -> set[str]:
    """Those of our options that the cluster file skips or sets itself."""
    given = (word for line in extra for word in split(line) if word.startswith("-"))
    names = {word.partition("=")[0] if word.startswith("--") else word[:2] for word in given}
    return {*skip, *(_SAME_SETTING.get(name, name) for name in names)}


def arguments_of(script: str) -> list[str]:
    """The directives, as words for sbatch's command line."""
    header: Iterable[str] = itertools.takewhile(lambda line: line.startswith("#"), script.splitlines())
    return [
        word for line in header if line.startswith("#SBATCH ") for word in split(line.removeprefix("#SBATCH"))
    ]


def split(line: str) -> list[str]:
    """sbatch knows a shell's quotes and comments, and expands nothing."""
    return shlex.split(line, comments=True)


def log_pattern(folder: Path, name: str) -> str:
    """For `--output`, which expands percent signs, and expands nothing if there is a backslash."""
    if "\\" in str(folder) or not str(folder).isprintable():
        raise InputError(f"Slurm cannot write logs in {str(folder)!r}: use a directory with a plainer name")
    return f"{str(folder).replace('%', '%%')}/{name}"


def _quote(value: str) -> str:
    if re.fullmatch(r"[\w+.,:/@=%-]+", value):
        return value
    return '"' + value.replace('"', '\\"') + '"'
