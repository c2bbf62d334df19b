"""The layers of docs/contributing.md: imports run one way, and no modules import each other."""

import ast
import graphlib
from collections import Counter

import pytest
from samples import ROOT

# Lowest first. Each name is a module or a folder of rsco_plugins.
LAYERS = [
    "_bumps _checks _parts _public _statistics _whitening data_warnings",
    "_data losses",
    "_learners _filter",
    "_problems",
    "estimators nets penalties preconditioners projectors schedules smoothers _rates",
    "challengers _means",
    "screening",
    "methods",
    "_frames",
    "_inference",
    "_reports",
    "adversaries dask diagnostics hard_instances jax plot sklearn _robust_mean _builtins __init__",
]
LEVELS = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def read_sources():
    files = [*ROOT.glob("rsco_core/**/*.py"), *ROOT.glob("rsco_plugins/**/*.py")]
    paths = {file: ".".join(file.relative_to(ROOT).with_suffix("").parts) for file in files}
    return {name: file.read_text("utf-8") for file, name in paths.items()}


def imports(source, modules):
    """Also those inside a function, or only for the type checker."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                name = f"{node.module}.{alias.name}" if hasattr(node, "module") else alias.name
                parent = name.rpartition(".")[0]
                nearest = (name, f"{name}.__init__", parent, f"{parent}.__init__")
                yield from [module for module in nearest if module in modules][:1]


def private_names(source):
    """Those that it reads from an object, though it defines them nowhere."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    own |= {getattr(node, "name", None) or getattr(node, "id", None) for node in nodes}
    for node in attributes:
        of_self = ast.unparse(node.value) in ("self", "cls", "super()", "sys")
        private = node.attr.startswith("_") and not node.attr.endswith("__")
        if private and not of_self and node.attr not in own:
            yield node.attr


def breaches(sources):
    graph = {module: set(imports(source, sources)) for module, source in sources.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        yield f"a cycle: {' < '.join(error.args[1])}"
    plugins = {name: name.split(".")[1] for name in sources if name.startswith("rsco_plugins")}
    for module, part in plugins.items():
        if part not in LEVELS:
            yield f"{module} is in no layer"
            continue
        for other in graph[module] & plugins.keys():
            if LEVELS.get(plugins[other], 0) > LEVELS[part]:
                yield f"{module} imports from above: {other}"
        neighbours = "".join(sources[name] for name in plugins if plugins[name] == part)
        for name in private_names(sources[module]):
            if f"def {name}(" not in neighbours and f"self.{name}" not in neighbours:
                yield f"{module} reads another part's private {name}"


def test_the_source_keeps_to_its_layers():
    sources = read_sources()
    assert "rsco_plugins.losses._squared" in sources
    assert sorted(breaches(sources)) == []


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ({"_data.a": "from rsco_plugins import methods", "methods.__init__": ""}, "from above"),
        ({"_data.a": "from rsco_plugins import Hinge", "__init__": ""}, "from above"),
        (
            {"plot": "import rsco_plugins.jax", "jax": "def f():\n import rsco_plugins.plot"},
            "cycle",
        ),
        ({"methods.a": "def f(problem):\n return problem._store"}, "private _store"),
        ({"novelty": ""}, "in no layer"),
    ],
)
def test_a_breach_is_caught(sources, message):
    (found,) = breaches({f"rsco_plugins.{name}": source for name, source in sources.items()})
    assert message in found


def test_no_two_classes_share_a_name():
    nodes = [node for source in read_sources().values() for node in ast.walk(ast.parse(source))]
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    # Each of these is a public problem and a public loss, and public names are kept.
    assert {name for name, count in names.items() if count > 1} == {"Hinge", "Logistic"}
