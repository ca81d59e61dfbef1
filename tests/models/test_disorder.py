"""`uniform` and `normal`."""

import hashlib

import numpy as np
import pytest
from scipy import stats

from clik_hpc import InputError, Model
from clik_hpc.job.load import Job
from clik_hpc.models.language.expression import read_parameters

JOB = """
[parameters]
h = "uniform(-1, 1, 2)"

[model]
sites = "spin-1/2"
length = 2
hamiltonian = ["h[i] * Z[i]"]
jumps = ["Sm[i]"]
"""


def drawn(expression, name="h", **others):
    return read_parameters({name: expression, **others})[name]


def test_the_numbers_never_change():
    assert drawn("uniform(-1, 1, 3)") == (-0.9428193633243815, 0.7821936635850981, -0.7981902475617904)
    assert drawn("normal(1, 0.5, 3)", "J", sample=7) == (
        0.820316048136132,
        0.6208700971860737,
        1.4245541241329143,
    )


def test_the_manual_says_how_to_draw_them_elsewhere():
    top = int(hashlib.sha256(b"h 4 2 0").hexdigest()[:13], 16)
    assert drawn("uniform(0, 1, 3)", sample=4)[2] == (top + 0.5) / 2**52


@pytest.mark.parametrize(
    ("call", "law"),
    [("uniform(-1, 3, {})", stats.uniform(-1, 4)), ("normal(2, 0.5, {})", stats.norm(2, 0.5))],
)
def test_they_follow_their_law_and_are_independent(call, law):
    along = np.array(drawn(call.format(20_000)))
    across = np.array([drawn(call.format(1), sample=sample)[0] for sample in range(300)])
    assert min(stats.kstest(numbers, law.cdf).pvalue for numbers in (along, across)) > 0.01
    for other in (np.roll(along, 1), drawn(call.format(20_000), "g"), drawn(call.format(20_000), sample=1)):
        assert abs(np.corrcoef(along, other)[0, 1]) < 4 / np.sqrt(len(along))


def test_a_sample_is_one_landscape_at_every_length_and_strength():
    assert drawn("normal(0, 2, 3)") == tuple(2 * x for x in drawn("normal(0, 1, 5)", sample=0)[:3])


def test_each_call_takes_new_numbers():
    rows = drawn("[uniform(0, 1, 2) for k in range(3)]")
    assert sum(rows, ()) == drawn("uniform(0, 1, 6)")


def test_a_job_and_python_draw_alike_wherever_the_sample_is_given():
    expected = list(drawn("uniform(-1, 1, 2)", sample=3))
    jobs = [
        Job(JOB, ["parameters.sample=3"]),
        Job(JOB + '[scan]\nsample = "range(2, 4)"'),
        Job(JOB.replace("[model]", 'sample = "seed + 1"\n[model]') + "[scan]\nseed = [1, 2]"),
    ]
    assert [job.points()[-1].parameters["h"] for job in jobs] == [expected] * 3
    parameters = {"sample": 3, "h": "uniform(-1, 1, 9)"}
    model = Model("spin-1/2", 2, hamiltonian="h[i] * Z[i]", jumps="Sm[i]", parameters=parameters)
    assert model.fingerprint() == jobs[0].point(0).model.fingerprint()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1, 1, 2)", "1, 1)", r"parameters.h: write uniform\(low, high, count\)"),
        ("-1, 1, 2)", "1, -1, 2)", "low = 1 is above high = -1"),
        ("uniform(-1, 1", "normal(0, -1", "deviation cannot be negative"),
        ("1, 2)", "1, 1e9)", "limit of 250,000"),
        ("1, 2)", "1, 2.5)", "count must be a whole number"),
        ("-1, 1,", "-1e308, 1e308,", "too large"),
        ("-1, 1,", "1j, 1,", "a real number"),
        ("h[i] *", "uniform(0, 1, 2)[i] *", r"hamiltonian\[0\]: only a parameter draws"),
        ("[model]", "[scan]\nsample = [0.5]\n[model]", "sample must be a whole number"),
        ("[model]", 'sample = "normal(0, 1, 1)[0]"\n[model]', "sample: only a parameter draws"),
        ('"uniform(-1, 1, 2)"', "[1, 2]\n[scan]\nsample = [0, 1]", "no parameter is random"),
        (
            'h[i] * Z[i]"]\njumps = ["Sm[i]"]',
            'Z[i]"]\njumps = "Sm[i]"\n[scan]\nsample = [0, 1]',
            "uses sample",
        ),
    ],
)
def test_mistakes(old, new, cause):
    with pytest.raises(InputError, match=cause):
        Job(JOB.replace(old, new)).points()
