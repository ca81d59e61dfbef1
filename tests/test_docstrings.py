"""The examples in the docstrings run, and print what they say."""

import doctest
import inspect
from importlib import import_module

import pytest
from support.command import ROOT

import clik_hpc

SOURCE = ROOT / "clik_hpc"
WITH_EXAMPLES = [path for path in sorted(SOURCE.rglob("*.py")) if ">>> " in path.read_text(encoding="utf-8")]


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.stem)
def test_examples(path, in_tmp_path):
    module = import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


def test_each_public_call_has_its_arguments_and_an_example():
    calls = {name: getattr(clik_hpc, name) for name in clik_hpc.__all__ if name not in ("op", "Solution")}
    calls |= {
        name: call for name, call in vars(clik_hpc.Solution).items() if not name.startswith(("_", "model_"))
    }
    for name, call in calls.items():
        if not (inspect.isclass(call) and issubclass(call, BaseException)):
            missing = [word for word in inspect.signature(call).parameters if f"{word}: " not in call.__doc__]
            assert ">>> " in call.__doc__ and missing in ([], ["self"]), name
