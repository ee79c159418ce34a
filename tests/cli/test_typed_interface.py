"""The stub that gives editors and mypy each setting as a typed keyword.

It is made from the settings. To make it again, run this file and then `ruff format`.
"""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import kpfm_jax

STUB = Path(kpfm_jax.__file__).with_suffix(".pyi")
HEAD = """# Made from the settings by tests/cli/test_typed_interface.py. Do not edit.
# ruff: noqa: I001
from collections.abc import Iterable, Mapping
from kpfm_jax import figures as figures
"""


def stub():
    imports, functions = {}, ["__version__: str"]
    for name, home in kpfm_jax._HOMES.items():
        public = getattr(kpfm_jax, name)
        if not (inspect.isfunction(public) and hasattr(public, "settings")):
            imports[name] = f"from kpfm_jax.{home} import {name} as {name}"
            continue
        (written,) = ast.parse(inspect.getsource(inspect.unwrap(public))).body
        arguments, returns = ast.unparse(written.args), ast.unparse(written.returns)
        own = re.sub(r",? \**settings: \w+$", "", arguments)
        for used in re.findall(r"\b[A-Z]\w+", f"{own} {returns}".replace("None", "")):
            if used not in ("True", "False", *kpfm_jax._HOMES):
                imports.setdefault(used, f"from kpfm_jax.{home} import {used}")
        keywords = [
            f"{one.name}: {one.annotation} = None"
            for one in inspect.signature(public).parameters.values()
            if isinstance(one.annotation, str)
        ]
        signature = ", ".join([own, *["*"] * ("*" not in own), *keywords])
        functions.append(f"def {name}({signature}) -> {returns}: ...")
    return HEAD + "\n".join([*imports.values(), *functions]) + "\n"


def test_the_stub_is_up_to_date():
    assert ast.dump(ast.parse(STUB.read_text())) == ast.dump(ast.parse(stub()))


@pytest.mark.slow
def test_mypy_finds_a_users_mistakes(tmp_path):
    lines = [
        "import kpfm_jax as kpfm",
        "kpfm.assess_risk('ms', options=[kpfm.Plan('p', option='catch')], tonnes=6e5).risk",
        "kpfm.assess_risk('ms', trials='many')",
        "kpfm.condition('ms', strats=3)",
        "kpfm.sample('ms').risk",
    ]
    (tmp_path / "mine.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", tmp_path / "mine.py"]
    said = subprocess.run(command, cwd=STUB.parents[1], capture_output=True, text=True).stdout
    assert re.findall(r"mine.py:(\d): error", said) == ["3", "4", "5"]


if __name__ == "__main__":
    STUB.write_text(stub())
