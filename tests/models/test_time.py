"""The time t in a model's coefficients and rates."""

import numpy as np
import pytest

from clik_hpc import InputError, Model, evolve, solve_exact
from clik_hpc.models.language.envelopes import Course
from clik_hpc.models.language.timed import as_envelope, read_timed_array


@pytest.mark.parametrize(
    ("text", "area", "kinks"),
    [
        ("exp(-((t - 3.3) / 1e-5)**2) / 1e-5", np.sqrt(np.pi), 0),
        ("exp(-(t - 1) * (t - 1) * 1e10) * 1e5", np.sqrt(np.pi), 0),
        ("1e4 / cosh((t - 3.3) / 1e-4)", np.pi, 0),
        ("max(0, 1 - abs(t - 3.3) / 1e-4) / 1e-4", 1, 3),
        ("max(0, 1 - ((t - 3.3) / 1e-4)**2) / 1e-4", 4 / 3, 2),
        ("500 * (tanh((t - 1) / 1e-5) - tanh((t - 1.001) / 1e-5))", 1, 0),
        ("1e4 * exp(-((t % 1 - 0.5) / 1e-4)**2)", 10 * np.sqrt(np.pi), 9),
        ("(t // 0.5) % 2", 5, 19),
        ("min(t, 1, 2)", 9.5, 1),
        ("cos(100 * t)", np.sin(1000) / 100, 0),
        ("exp(2j * t)", (np.exp(20j) - 1) / 2j, 0),
        ("log(t)", 10 * np.log(10) - 10, 0),
    ],
)
def test_no_pulse_is_too_short_to_be_found(text, area, kinks):
    parts = read_timed_array(text, {})
    course = Course([as_envelope(monomial) for monomial in parts], 0, 10)
    times, weights = course.quadrature(0, 10)
    assert np.array(list(parts.values())) @ course.at(times) @ weights == pytest.approx(area, abs=1e-8)
    assert len(course.kinks) == kinks


def test_a_symmetry_must_hold_at_all_times():
    def symmetries(*terms):
        return Model("spin-1/2", 2, hamiltonian=terms, jumps=["Sm[0]"]).symmetry.number

    assert symmetries("cos(2 * t) * X[0] * X[1]", "Y[0] * Y[1] * cos(t * 2)") == "weak"
    assert symmetries("cos(t) * X[0] * X[1]", "cos(2 * t) * Y[0] * Y[1]") == "parity"
    assert symmetries("Z[0]", "exp(-(t - 900)**2) * X[0]") == "none"


def test_a_store_tells_drives_apart():
    texts = [
        "cos(t) * X[0]",
        "cos(1.000001 * t) * X[0]",
        "sin(t) * X[0]",
        "2 * cos(t) * X[0]",
        "X[0] * cos(t)",
    ]
    prints = [Model("spin-1/2", 1, hamiltonian=text, jumps="Sm[0]").fingerprint() for text in texts]
    assert len(set(prints)) == 4 and prints[0] == prints[-1]


def test_a_pulsed_tilt_is_no_slip_and_a_phase_with_i_is():
    Model("spin-1/2", 3, hamiltonian="max(0, 1 - abs(t - 5)) * i * Z[i]")
    with pytest.raises(InputError, match="If √−1 is meant"):
        Model("spin-1/2", 3, hamiltonian="exp(i * 2 * t) * Sp[i] + h.c.")


def test_a_parameter_or_a_loop_named_t_is_no_time():
    hopping = Model("spin-1/2", 1, hamiltonian="t * Z[0]", jumps="Sm[0]", parameters={"t": 2})
    assert solve_exact(hopping).eigenvalues[1] == pytest.approx(-0.5 + 4j)
    assert not Model("spin-1/2", 2, hamiltonian="sum(Z[t] for t in range(2))", jumps="Sm[i]").drive
    with pytest.raises(InputError, match=r"hamiltonian\[0\]: it holds the time t.*under \[parameters\]"):
        solve_exact(Model("spin-1/2", 1, hamiltonian="t * Z[0]", jumps="Sm[0]"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"hamiltonian": "exp(1j * t) * X[0]"},
            r"at t = .*hamiltonian\[0\]: the Hamiltonian is not Hermitian",
        ),
        ({"hamiltonian": "exp(-1e6 * (t - 1)**2) * Sp[0]"}, "not Hermitian"),
        ({"hamiltonian": "X[0] / (t - 1)"}, r"hamiltonian\[0\]: .* is not finite at t = 1"),
        ({"jumps": "sqrt(1 - t) * Sm[0]"}, r"jumps\[0\]: .* has no value at t = 1"),
        ({"dissipators": {"operators": "Sm[0]", "rates": "1j * t"}}, "a rate must be real"),
        ({"hamiltonian": "exp(t * Z[0])"}, "takes numbers, and no operator"),
        ({"hamiltonian": "X[t]"}, "must be a whole number"),
        ({"hamiltonian": "cos(1e9 * t) * X[0]"}, "changes more than 200,000 times"),
    ],
)
def test_a_drive_that_makes_no_generator_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        evolve(Model("spin-1/2", 1, **keys), [1], [2], observables={"z": "Z[0]"})
