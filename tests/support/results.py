"""Made-up results, for the parts that only read one."""

from clik_hpc._result import Mode, Result, Value


def made_up(gap=0.5, error=1e-3, *, converged=True, faster=(), parameters=None, **fields):
    modes = [Mode(re=0, im=0, error=1e-6, converged=converged)]
    for rate in [] if gap is None else [gap, *faster]:
        modes.append(Mode(re=-rate, im=rate / 2, error=error, converged=converged))
    return Result(
        converged=converged,
        unique_steady_state=True,
        gap=None if gap is None else Value(value=gap, error=error),
        modes=modes,
        parameters=parameters or {},
        **fields,
    )
