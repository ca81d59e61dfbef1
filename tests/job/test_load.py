import json
import pickle
from pathlib import Path

import pytest
from support.command import example

from clik_hpc._errors import InputError
from clik_hpc.job.load import Job, load_job

ROOT = Path(__file__).parents[2]
CLEAN = """\
# A driven chain.
[parameters]
L = 3
kappa = 2.0
h = -0.5

[model]
sites = "spin-1/2"
length = "L"
hamiltonian = ["-(Sp[i] * Sm[i+1] + h.c.)", "h**2 * X[i] + h * Z[i]"]
jumps = ["sqrt(kappa) * Sm[i]"]

[solver]
max_bond_dimension = 1000

[observables]
z = "Z[i]"
"""


def physics(job):
    (point,) = job.points()
    return point.model.fingerprint(), point.solver, list(point.observables)


@pytest.mark.parametrize("path", sorted(ROOT.glob("jobs/*.toml")), ids=lambda path: path.stem)
def test_gallery_job_compiles(path):
    for point in example(path).points():
        assert len(point.model.generator()) >= point.model.length


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("-0.5", "−0.5").replace("-(", "−(").encode(),
        CLEAN.replace("kappa", "κ").encode(),
        CLEAN.replace("kappa =", "µ =").replace("kappa", "μ").encode(),
        CLEAN.replace("kappa", "lambda").encode(),
        CLEAN.replace("**", "^").encode(),
        CLEAN.replace("**2", "²").replace(" * ", " · ").encode(),
        CLEAN.replace("h.c.", "H.c").encode(),
        CLEAN.replace("1000", "1e3").replace("L = 3", "L = 3e0").encode(),
        CLEAN.replace("1000", '"500 * kappa"').encode(),
        CLEAN.replace(" ", "\u00a0").encode(),
        CLEAN.replace('"spin-1/2"', "“spin-1/2”").encode(),
        CLEAN.replace('["sqrt(kappa) * Sm[i]"]', '"""\n  sqrt(kappa)\n  * Sm[i]\n"""').encode(),
    ],
    ids=lambda saved: "",
)
def test_a_file_as_people_save_it_gives_the_clean_result(saved, tmp_path):
    (tmp_path / "job.toml").write_bytes(saved)
    job = load_job(tmp_path / "job.toml")
    assert physics(job) == physics(Job(CLEAN)) == physics(Job(job.text))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[solver]", "[solvers]", "solvers: unknown table; did you mean 'solver'"),
        ("jumps =", "jump =", "model.jump: unknown key; did you mean 'jumps'"),
        ("max_bond_dimension", "max_bond", "solver.max_bond: unknown key; did you mean 'max_bond_dimension'"),
        ("max_bond_dimension", "particles", r"solver.particles: this key belongs under \[model\]"),
        ("1000", "2.5", "solver.max_bond_dimension: should be a valid integer"),
        ("max_bond_dimension = 1000", "modes = true", "solver.modes: expected a number"),
        ("max_bond_dimension = 1000", "tolerance = nan", "solver.tolerance"),
        ("max_bond_dimension = 1000", "sectors = [1]", "solver.sectors: .* not among"),
        ("max_bond_dimension = 1000", 'recipe = "papr"', "solver.recipe: should be 'auto' or 'paper'"),
        ("sqrt(kappa)", "sqrt(kapa)", r"jumps\[0\]: unknown name 'kapa'; did you mean 'kappa'"),
        ("* Sm[i]", "* sm[i]", "unknown operator 'sm'; did you mean 'Sm'"),
        ("* Sm[i]", "* Sm[L]", "site 3 is out of range"),
        ("* Sm[i]", "* Sm[i + L]", "yields nothing for any i"),
        ("* Sm[i]", "* Sm(i)", "square brackets"),
        ("* Sm[i]", "Sm[i]", r"is a \* or an operand missing"),
        (" + h.c.", "", r"hamiltonian\[0\]: the Hamiltonian is not Hermitian"),
        ("h * Z", "1j * Z", r"hamiltonian\[1\]: the Hamiltonian is not Hermitian"),
        ('length = "L"', 'length = "L"\nparticles = 1', r"hamiltonian\[1\]: this term does not conserve"),
        ('length = "L"', 'length = "L"\nparticles = 4', "cannot hold 4 particles: it holds 3"),
        ('length = "L"', 'length = "L / 2"', "model.length: it must be a whole number, not 1.5"),
        ('length = "L"', "length = 1e9", "model.length: .* limits"),
        ('length = "L"', "length = L", "line 9.* goes in quotes"),
        ('length = "L"', "", "model.length: this key is needed"),
        ("2.0", "nan", "parameters.kappa: the value is NaN"),
        ("2.0", "2,0", "decimal point, not a comma"),
        ("2.0", '"2,0"', "decimal point"),
        ("2.0", "-2.0", "sqrt of the negative number -2"),
        ("2.0", "0", "every jump is zero"),
        ("2.0", '"h"', "unknown name 'h'"),
        ("2.0", "2026-01-01", "expected a number"),
        ("2.0", "9" * 5000, "too many digits"),
        ("2.0", "[" * 3000 + "]" * 3000, "nested deeper"),
        ('jumps = ["sqrt(kappa) * Sm[i]"]', "", "there are no jumps"),
        ('"sqrt(kappa) * Sm[i]"', "1.0", r"jumps\[0\]: expected text"),
        ("spin-1/2", "spin1/2", "did you mean 'spin-1/2'"),
        ("spin-1/2", "spin-999", "above the limit"),
        ('z = "Z[i]"', 'z = "Z[i] * Z[i + j]"', "observables.z: .* do not make a matrix"),
        ('z = "Z[i]"', "z = 1", "observables.z: expected an expression"),
        ("[solver]", "[scan]\nKappa = [1, 2]\n[solver]", "scan.Kappa: no parameter .* 'kappa'"),
        ("[solver]", "[scan]\nkappa = [1, 1.0]\n[solver]", "listed twice"),
        ("[solver]", "[scan]\nkappa = 1\n[solver]", "expected a list"),
        ("[solver]", "[scan]\nkappa = [1, -1]\n[solver]", "at kappa = -1: model.jumps"),
        ("[solver]", '[analysis]\ncorrelations = ["zz"]\n[solver]', "analysis.correlations: .*'z'"),
        ("[solver]", "[analysis]\nmpemb = true\n[solver]", "did you mean 'mpemba'"),
        ("[solver]", "[sites.atom]\na = [[0, 1]]\n[solver]", "sites.atom: a: expected a square matrix"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_names_its_key_and_cause(old, new, message):
    assert old in CLEAN
    with pytest.raises(InputError, match=message):
        Job(CLEAN.replace(old, new)).points()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            'sites = "boson"\nmax_occupation = 2\njumps = "n[i]"',
            "model.particles: .* conserve the total of n",
        ),
        (
            'sites = "boson"\nparticles = 1\njumps = ["n[i]", "b[i]**2"]',
            r"jumps\[1\]: this term does not conserve",
        ),
        ('sites = "fermion"\njumps = "c[i] + n[i]"', "cannot mix"),
        ('sites = "fermion"\njumps = "c[i]"\nhamiltonian = "c[0] + h.c."', "even number of fermion"),
        ('sites = "fermion"\njumps = "c[i]"\nmax_occupation = 1', "the chain has none"),
    ],
)
def test_unphysical_models_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        Job(f"[model]\nlength = 2\n{model}").points()


def test_files_that_are_no_job(tmp_path):
    contents = {
        "save the file as UTF-8": CLEAN.replace("kappa", "µ").encode("cp1252"),
        "above the limit": b"#" * 2_000_000,
        "not UTF-8": bytes(range(256)),
        r"no \[model\] table": b"",
    }
    for message, content in contents.items():
        (tmp_path / "job.toml").write_bytes(content)
        with pytest.raises(InputError, match=message):
            load_job(tmp_path / "job.toml")
    for path in (tmp_path, tmp_path / "absent.toml"):
        with pytest.raises(InputError, match="cannot read"):
            load_job(path)


def test_overrides_take_toml_values_or_plain_text():
    settings = [
        "parameters.kappa=L / 2",
        "solver.recipe=paper",
        "solver.angles=[0, 0.1]",
        "observables.x=X[0]",
    ]
    (point,) = Job(CLEAN, settings).points()
    assert point.parameters == {"L": 3, "kappa": 1.5, "h": -0.5}
    assert (point.solver.recipe, point.solver.angles, list(point.observables)) == (
        "paper",
        (0, 0.1),
        ["z", "x"],
    )


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("L=4", "table.key=value"),
        ("parameters.L", "table.key=value"),
        ("parameters.kapa=1", "did you mean 'kappa'"),
        ("parameters.Z=1", "no parameter has that name"),
        ("solvr.modes=1", "did you mean 'solver'"),
        ("model.length.x=1", "not a single table"),
    ],
)
def test_a_mistyped_override_is_refused(setting, message):
    with pytest.raises(InputError, match=message):
        Job(CLEAN, [setting])


def test_a_scan_gives_a_labelled_point_for_each_combination():
    scan = '[scan]\nL = [2, 4]\n"γ" = [0.5, "1j"]\n'
    text = CLEAN.replace("kappa = 2.0", 'kappa = "L * abs(γ)"') + scan
    job = Job(text)
    points = pickle.loads(pickle.dumps(job.points()))
    assert job.is_campaign and not Job(CLEAN).is_campaign
    assert [(p.model.length, p.parameters["kappa"]) for p in points] == [(2, 1), (2, 2), (4, 2), (4, 4)]
    assert json.loads(json.dumps(points[1].scanned)) == {"L": 2, "γ": "1j"}
    assert len({p.label for p in points}) == 4 and all(p.label.isascii() for p in points)
    assert [p.label for p in Job(CLEAN, ["scan.L=[2, 3.0]", "scan.h=[-0.1]"]).points()] == [
        "L=2_h=-0.1",
        "L=3_h=-0.1",
    ]
    with pytest.raises(InputError, match="it is scanned"):
        Job(text, ["parameters.L=3"])
