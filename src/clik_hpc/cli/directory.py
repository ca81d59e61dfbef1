"""Where a run goes without --out."""

import hashlib
import re
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.cluster.campaign import admit
from clik_hpc.job.load import Job, Point

_NEW_RUN = re.compile(
    r"\s*(?:(?:parameters\.|model\.(?!intended))(.*)|solver\.((?:seed|recipe)\s*=.*))", re.DOTALL
)
"""Overrides that make another run; the others extend the same one."""


def default_directory(job: Job, points: list[Point]) -> Path:
    """job.clik; job-L=6.clik after `--set parameters.L=6`; job-1a2b3c4d.clik if that holds another model."""
    changes = sorted("".join(match.groups("")) for match in map(_NEW_RUN.fullmatch, job.overrides) if match)
    words = [re.sub(r"[^\w=.+-]+", "_", re.sub(r"[\s\"']", "", word)).strip("_") for word in changes]
    name = "-".join([job.name, *words]).encode()[:120].decode(errors="ignore")
    readable = Path(f"{name}.clik")
    identity = [(point.model.fingerprint(), point.solver.recipe, point.solver.seed) for point in points]
    digest = hashlib.sha256(repr((identity, job.is_campaign)).encode()).hexdigest()[:8]
    distinct = Path(f"{name}-{digest}.clik")
    if distinct.exists():
        return distinct
    try:
        admit(job, points, readable)
    except InputError:
        return distinct
    return readable
