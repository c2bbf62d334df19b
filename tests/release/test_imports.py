"""The import rules of docs/contributing.md."""

import ast
import subprocess
import sys

import pytest
from samples import ROOT

import rsco_core

ALWAYS = {"numpy", "scipy", "attrs", *sys.stdlib_module_names}
ONLY_IN = {
    "pluggy": ("rsco_core/_registry.py", "rsco_core/_hooks.py"),
    "tqdm": ("rsco_core/_progress.py", "rsco_plugins/sklearn/_tuned.py"),
    "rsco_core": ("rsco_core/", "rsco_plugins/"),
    "rsco_plugins": ("rsco_plugins/",),
    "sklearn": ("rsco_plugins/sklearn/", "rsco_plugins/adversaries/_referee.py"),
    "jax": ("rsco_plugins/jax.py",),
    "pandas": ("rsco_plugins/_reports/", "rsco_plugins/_frames/formula.py"),
    "polars": ("rsco_plugins/_reports/cells.py",),
    "narwhals": ("rsco_plugins/_frames/fields.py",),
    "formulaic": ("rsco_plugins/_frames/formula.py",),
    "matplotlib": ("rsco_plugins/plot.py",),
    "dask": ("rsco_plugins/dask.py", "rsco_plugins/_data/dask_", "rsco_plugins/_frames/per_row.py"),
}


def violations(path, source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            package, _, rest = name.partition(".")
            allowed = package in ALWAYS or path.startswith(ONLY_IN.get(package, ()))
            if package == "rsco_core" and path.startswith("rsco_plugins"):
                allowed = rest in rsco_core.__all__
            elif package == "sklearn":
                allowed &= "._" not in name
            if not allowed or name == "typing.Any":
                yield f"{path} imports {name}"


def test_the_source_keeps_to_the_rules():
    files = [*ROOT.glob("rsco_core/**/*.py"), *ROOT.glob("rsco_plugins/**/*.py")]
    assert files
    for file in files:
        assert not list(violations(file.relative_to(ROOT).as_posix(), file.read_text("utf-8")))


@pytest.mark.parametrize(
    ("path", "source"),
    [
        ("rsco_core/a.py", "import rsco_plugins"),
        ("rsco_plugins/a.py", "from rsco_core._part import Part"),
        ("rsco_plugins/a.py", "from rsco_core import _checker"),
        ("rsco_plugins/a.py", "def f():\n import sklearn"),
        ("rsco_plugins/sklearn/a.py", "from sklearn.utils import _tags"),
    ],
)
def test_a_breach_is_caught(path, source):
    assert list(violations(path, source))


def test_discovery_is_lazy_and_a_build_loads_nothing_heavy():
    program = """
import sys, rsco_core
assert "rsco_plugins" not in sys.modules
rsco_core.Solver.builder().assume(epsilon=0.1, smoothness=1).build()
heavy = {"sklearn", "dask", "matplotlib", "tqdm", "scipy.linalg", "scipy.sparse", "scipy.special"}
print(sorted(heavy & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
