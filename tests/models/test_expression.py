import math
import random
import re

import pytest

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.operators import Operator, op
from clik_hpc.models.language.expression import read_operators, read_parameters, read_value
from clik_hpc.models.model import Model

CHAIN = Chain.repeating(["spin-1/2"], 3, None, None)
WRITTEN = {"L": 3, "h": 0.5, "J": [1, 2], "W": [[0, "1j"], ["-1j", 0]], "zero": 0}
PARAMETERS = read_parameters(WRITTEN)


def operators(text):
    return [CHAIN.strings(found) for found in read_operators(text, PARAMETERS, CHAIN).values()]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2 * 3 + 2^3^2", 500),
        ("7 // 2 + 7 % 4 - 1 / 4", 5.75),
        ("exp(1j * pi) + cos(0) + sin(0) + sqrt(4)", 2),
        ("sum(k * m for k in range(L) for m in range(k, 5, 2) if k != m)", 11),
        ("prod(k + 1 for k in range(4)) + len(J) + max(h, J[0])", 27),
        ("W[0][1] * conj(W[0][1]) + (2j + h.c.)", 1),
        ("[h * k for k in range(3)]", (0, 0.5, 1)),
        ("+".join(["1"] * 900), 900),
    ],
    ids=lambda case: str(case)[:30],
)
def test_numbers(text, value):
    assert read_value(text, PARAMETERS) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1j * (Sp[0] + h.c.) + Z[1]", [1j * op.Sp[0].plus_hc() + op.Z[1]]),
        ("1j * Sp[0] + X[1] + h.c. + Z[1]", [(1j * op.Sp[0] + op.X[1]).plus_hc() + op.Z[1]]),
        ("Sp[0] - h.c.", [op.Sp[0] - op.Sp[0].dag()]),
        ("dag(2j * X[0] * Y[0])", [-2j * op.Y[0].dag() * op.X[0].dag()]),
        ("J[i] * Z[i] * Z[i+1]", [op.Z[0] * op.Z[1], 2 * op.Z[1] * op.Z[2]]),
        ("X[i] * Y[(i+1) % L]", [op.X[k] * op.Y[(k + 1) % 3] for k in range(3)]),
        ("sum(Z[i+k] for k in range(2))", [op.Z[0] + op.Z[1], op.Z[1] + op.Z[2]]),
        ("zero * X[2 * i]", [Operator.of(0)] * 2),
        ("(1 - n[L / 3])**2", [(1 - op.n[1]) * (1 - op.n[1])]),
    ],
)
def test_operators(text, expected):
    assert operators(text) == [CHAIN.strings(operator) for operator in expected]


@pytest.mark.parametrize(
    ("text", "cause", "place"),
    [
        ("h^2 − κ * X[i]", "unknown name 'κ'", "κ"),
        ("(X[0] + h.c.) * Zz[1]", "did you mean 'Z'", "Zz"),
        ("J[i] * Z[i]", "entry 2 is out of range", "J[i]"),
        ("J * Z[i]", "pick an entry", "J * Z[i]"),
        ("X[i] * X[j] * (1 / (i - j))", "division by zero .at i = 0, j = 0", "1 / (i - j)"),
        ("sum(X[i+1] for i in range(L))", "site 3 is out of range", "X[i+1]"),
        ("X[h]", "whole number, not 0.5", "h"),
        ("X[0] + 2 * h.c.", "h.c. must follow", "h.c."),
        ("log(X[0])", "takes a number", "log(X[0])"),
        ("X[0] * np.sqrt(2)", "a dot is allowed only", "np.sqrt(2)"),
        ("Sm[0]†", "dag", "†"),
        ("2 * h", "names no operator", "2 * h"),
        ("X[0] * 9**9**9", "exponent is above", "9**9**9"),
        ("X[0]**1000", "from 0 to 64", "X[0]**1000"),
        ("(X[0] + X[1])**40", "more terms than", "(X[0] + X[1])**40"),
        ("((X[0]**64)**64)**64 * X[0]", "more factors than", "(X[0]**64)**64"),
        ("sum(X[0] for k in range(10**12))", "limit", "range(10**12)"),
        ("sum(X[0] for k in range(999) for m in range(999))", "limit", "range(999)"),
    ],
)
def test_an_error_points_at_its_place(text, cause, place):
    with pytest.raises(InputError, match=cause) as caught:
        operators(text)
    *_, shown, marks = str(caught.value).split("\n")
    assert shown[slice(*re.search(r"\^+", marks).span())] == place


@pytest.mark.parametrize(
    "text",
    [
        "(" * 300 + "X[0]" + ")" * 300,
        "-" * 50 + "X[0]",
        "-" * 15_000 + "X[0]",
        "X[0]" + " + 1" * 6000,
        "",
        "\0",
    ],
    ids=lambda text: text[:5],
)
def test_what_is_too_deep_too_long_or_empty_is_refused(text):
    with pytest.raises(InputError):
        operators(text)


@pytest.mark.parametrize(
    "code",
    [
        "open(chr(120), chr(119))",
        "__import__('pathlib').Path('x').touch()",
        "h.__class__",
        "(lambda: 1)()",
        "(k := 1)",
        "sum(k for k in J)",
        "f'{h}'",
    ],
)
def test_python_outside_the_language_is_refused_and_not_run(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        operators(f"X[0] * {code}")
    assert not list(tmp_path.iterdir())


def random_expression(stream, depth):
    atoms = "0 1 2 0.5 1j 1e200 1e-200 L h J W i j pi zero X[i] Sm[j] n[0] Z[i+1] Y[L] J[i] W[1][0]"
    forms = [
        "{} + {}",
        "{} - {}",
        "{} * {}",
        "({}) * ({})",
        "({}) / ({})",
        "({})**({})",
        "{} % {}",
        "{} // {}",
    ]
    forms += [
        "-{}",
        "({} + h.c.)",
        "sqrt({})",
        "exp({})",
        "log({})",
        "dag({})",
        "abs({})",
        "max({}, {})",
        "Sp[{}]",
    ]
    forms += ["sum({} for i in range({}))", "prod({} for j in range(L) if j < {})", "[{}, {}]", "({})[{}]"]
    if depth == 0 or stream.random() < 0.15:
        return stream.choice(atoms.split())
    return stream.choice(forms).format(*(random_expression(stream, depth - 1) for _ in range(2)))


def mutated(stream, text):
    place = stream.randrange(len(text))
    return (
        text[:place]
        + stream.choice([*"()[]{}.,:^*−²κ\n\\'@=<~_e0 \ud800", "", "for", "if"])
        + text[place + 1 :]
    )


@pytest.mark.filterwarnings("ignore::clik_hpc.ModelWarning")
@pytest.mark.parametrize("seed", range(3))
def test_fuzzed_expressions_give_a_model_or_an_input_error(seed):
    stream, accepted = random.Random(seed), 0
    for _ in range(500):
        text = random_expression(stream, stream.randint(1, 4))
        text = f"({text}) * Sm[i]" if stream.random() < 0.7 else text
        text = mutated(stream, text) if stream.random() < 0.3 else text
        try:
            model = Model("spin-1/2", 3, jumps=text, parameters=WRITTEN)
            model.check_steady_state()
            generator = model.generator()
        except InputError:
            continue
        accepted += 1
        assert math.isfinite(generator.rate) and generator.rate > 0, text
    assert accepted > 20


def test_random_arithmetic_agrees_with_python():
    stream = random.Random(0)

    def grow(depth):
        if depth == 0:
            return repr(value := stream.randint(1, 9)), value
        (left, a), (right, b) = grow(depth - 1), grow(stream.randrange(depth))
        choices = {"+": a + b, "−": a - b, "*": a * b} | ({"/": a / b, "%": a % b, "//": a // b} if b else {})
        sign = stream.choice(list(choices))
        return f"({left} {sign} {right})", choices[sign]

    for _ in range(200):
        text, value = grow(4)
        assert read_value(text, {}) == value
