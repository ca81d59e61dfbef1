"""Where a run goes without --out."""

import hashlib
import itertools
import os
import re
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.cluster import campaign
from clik_hpc.job.load import Job, Point
from clik_hpc.store import files
from clik_hpc.store.layout import HoldsOther, is_store

_NEW_RUN = re.compile(
    r"\s*(?:(?:parameters\.|model\.(?!intended))(.*)|solver\.((?:seed|recipe)\s*=.*))", re.DOTALL
)
"""Overrides that make another run; the others extend the same one."""


def default_directory(job: Job, points: list[Point]) -> Path:
    """job.clik; job-L=6.clik after `--set parameters.L=6`; job-1a2b3c4d.clik if that holds another model.

    The digits only make a new name. Which directory is this model's is decided by what each holds.
    """
    changes = sorted("".join(match.groups("")) for match in map(_NEW_RUN.fullmatch, job.overrides) if match)
    words = [re.sub(r"[^\w=.+-]+", "_", re.sub(r"[\s\"']", "", word)).strip("_") for word in changes]
    name = "-".join([job.name, *words]).encode()[:120].decode(errors="ignore")
    readable, usable, damage = Path(f"{name}.clik"), [], None
    for directory in (readable, *_numbered(name)):
        try:
            placed = campaign.placed(points, directory)
            campaign.admit(job, placed, directory)
        except HoldsOther:
            continue
        except InputError as error:
            damage = damage or error
            continue
        stored = sum(is_store(campaign.store_of(job, point, directory)) for point in placed)
        usable.append(((stored, campaign.is_campaign(directory)), directory))
    holds, best = max(usable, key=lambda found: found[0], default=((0, False), None))
    if damage and not any(holds):
        raise damage  # it may be this model's, and starting afresh elsewhere would hide that
    return best or _new_name(name, points)


def _numbered(name: str) -> list[Path]:
    """Without the directory of a job whose own name ends in eight digits, such as a date."""
    found = (
        Path(each)
        for each in files.names(Path())
        if re.fullmatch(rf"{re.escape(name)}-[0-9a-f]{{8}}\.clik", each)
    )
    return [path for path in found if not path.with_suffix(".toml").exists()]


def _new_name(name: str, points: list[Point]) -> Path:
    """The same in every process, so that two that start together meet at one lock."""
    first = points[0]
    identity = (first.model.fingerprint(), first.solver.recipe, first.solver.seed, sorted(first.scanned))
    digests = (hashlib.sha256(repr((identity, count)).encode()).hexdigest() for count in itertools.count())
    return next(path for digest in digests if not os.path.lexists(path := Path(f"{name}-{digest[:8]}.clik")))
