"""Writes api.md from the docstrings. Run it after changing a public signature or docstring.

It reads the source and not live objects, so the page is the same under every Python and numpy.
"""

import ast
import functools
import re
import textwrap
from pathlib import Path

from rsco_core._registry import installed

ROOT = Path(__file__).parents[1]
FIRST = ["rsco_plugins.sklearn", "rsco_plugins", "rsco_core"]
WIDTH = 100
INTRODUCTION = """\
# API reference

<!-- Written by docs/write_api.py from the docstrings. Edit those, and run it again. -->

These names, and the registered ones, are the public API, and are kept from release to release.
Pickles of fitted estimators and of results open in later releases too. Anything with a leading
underscore is private. An argument without a type takes anything that converts, such as a list or a
data frame for an array. A whole-number sample weight counts as that many rows, and ε is a share of
the total weight."""


def page():
    index, parts = ["| Module | Names |", "| --- | --- |"], []
    for module in modules():
        listed = ", ".join(f"`{name}`" for name in exports(module))
        index += [f"| [`{module}`](#{module.replace('.', '')}) | {listed} |"]
        parts += [f"## `{module}`", prose(ast.get_docstring(parsed(module)))]
        parts += [part for name in exports(module) for part in entry(module, name)]
    return "\n\n".join(filter(None, [INTRODUCTION, "\n".join(index), *parts])) + "\n"


def modules():
    found = [*ROOT.glob("rsco_*/[!_]*.py"), *ROOT.glob("rsco_*/[!_]*/__init__.py")]
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts[:2]) for path in found}
    return [*FIRST, *sorted(names - {*FIRST})]


def exports(module):
    return ast.literal_eval(definition(module, "__all__")[1].value)


@functools.cache
def parsed(module):
    path = ROOT.joinpath(*module.split("."))
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return ast.parse(file.read_text("utf-8"))


def definition(module, name):
    """The module and the node that define a name, or None if it is another library's."""
    for node in reversed(parsed(module).body):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("rsco_"):
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    return definition(node.module, alias.name)
        elif name_of(node) == name:
            return module, node
    return None


def name_of(node):
    if isinstance(node, ast.Assign | ast.AnnAssign):
        return ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
    return getattr(node, "name", None)


def entry(public, name):
    module, node = definition(public, name)
    yield f"### `{name}`"
    if isinstance(node, ast.FunctionDef):
        yield from (code(signature(name, node)), prose(ast.get_docstring(node)))
    elif isinstance(node, ast.ClassDef):
        yield from class_entry(public, module, node)
    else:
        body = parsed(module).body
        after = next(iter(body[body.index(node) + 1 :]), None)
        yield code(f"{name} = {annotation(node.value)}".replace("'", '"'))
        yield prose(after.value.value) if isinstance(after, ast.Expr) else ""


def class_entry(public, module, node):
    members, bases = members_of(module, node), [ast.unparse(base) for base in node.bases]
    if "__init__" in members:
        yield code(signature(node.name, members["__init__"]))
    elif any("attrs." in ast.unparse(decorator) for decorator in node.decorator_list):
        yield code(wrapped(node.name, ["..."] * bool(bases and is_public(bases[0])) + fields(node)))
    else:
        yield code(f"class {node.name}({', '.join(bases)})")
    for found in installed().entries:
        if (found.factory.__module__, found.factory.__name__) == (public, node.name):
            yield f'Registered as the {found.slot.replace("_", " ")} `"{found.name}"`.'
    yield prose(ast.get_docstring(node))
    listed = []
    for name, member in members.items():
        if name.startswith("_") or not isinstance(member, ast.FunctionDef):
            continue
        # A plugin's methods are described once, in their protocol.
        wanted = ast.get_docstring(member) or public == "rsco_core"
        if wanted and f"{name}:" not in (ast.get_docstring(node) or ""):
            listed += [member_entry(member)]
    if items := [text for text in listed if text.startswith("-")]:
        yield "Members:\n\n" + "\n".join(items)
    yield from (text for text in listed if text.startswith("#"))


def member_entry(member):
    """An item of a list, or a section if it has more than a paragraph."""
    described, heading = prose(ast.get_docstring(member)), signature(member.name, member)
    if any("property" in ast.unparse(decorator) for decorator in member.decorator_list):
        heading = f"{member.name}: {annotation(member.returns)}"
    if "\n" in described + heading:
        return "\n\n".join([f"#### `{member.name}`", code(heading), described]).strip()
    return f"- `{heading}`" + f":\n  {described}" * bool(described)


def members_of(module, node):
    """With those that it inherits from a private class."""
    members = {name_of(member): member for member in node.body if name_of(member)}
    for base in filter(None, (definition(module, ast.unparse(base)) for base in node.bases)):
        inherited = members_of(*base)
        if is_public(base[1].name):
            inherited = {name: inherited[name] for name in inherited if name == "__init__"}
        members |= {name: member for name, member in inherited.items() if name not in members}
    return members


def is_public(name):
    return any(name in exports(module) for module in modules())


def fields(node):
    positional, keywords = [], []
    all_keywords = "kw_only=True" in ast.unparse(node.decorator_list[0])
    for field in node.body:
        if not isinstance(field, ast.AnnAssign) or "ClassVar" in ast.unparse(field.annotation):
            continue
        default, options = field.value, {}
        if isinstance(default, ast.Call) and ast.unparse(default.func) == "attrs.field":
            options = {keyword.arg: keyword.value for keyword in default.keywords}
            made = ast.Call(options["factory"], [], []) if "factory" in options else None
            default = options.get("default", made)
        if not name_of(field).startswith("_"):
            text = parameter(name_of(field), field.annotation, default)
            (keywords if all_keywords or "kw_only" in options else positional).append(text)
    return [*positional, *["*"] * bool(keywords), *keywords]


def signature(name, function):
    given = function.args
    plain = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(plain) - len(given.defaults)) + given.defaults
    parts = [parameter(a.arg, a.annotation, d) for a, d in zip(plain, defaults, strict=True)]
    if given.posonlyargs:
        parts.insert(len(given.posonlyargs), "/")
    if given.vararg or given.kwonlyargs:
        parts += [f"*{given.vararg.arg if given.vararg else ''}"]
    pairs = zip(given.kwonlyargs, given.kw_defaults, strict=True)
    parts += [parameter(a.arg, a.annotation, default) for a, default in pairs]
    parts += [f"**{given.kwarg.arg}"] if given.kwarg else []
    returned = annotation(function.returns)
    ending = "" if returned in ("None", "object") else f" -> {returned}"
    return wrapped(name, [part for part in parts if part not in ("self", "cls")], ending)


def parameter(name, kind, default):
    typed = kind is not None and annotation(kind) != "object"
    text = f"{name}: {annotation(kind)}" if typed else name
    if default is None:
        return text
    value = "..." if ast.unparse(default).startswith("_") else ast.unparse(default)
    return f"{text}{' = ' if typed else '='}{value}"


def annotation(node):
    quoted = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return node.value if quoted else ast.unparse(node)


def wrapped(name, parts, ending=""):
    line = f"{name}({', '.join(parts)}){ending}"
    if len(line) <= WIDTH:
        return line
    lines = [f"{name}(", f"    {parts[0]},"]
    for part in parts[1:]:
        fits = len(lines[-1]) + len(part) + 2 <= WIDTH
        lines[-1:] = [f"{lines[-1]} {part},"] if fits else [lines[-1], f"    {part},"]
    return "\n".join([*lines, f"){ending}"])


def code(text):
    return f"```py\n{text}\n```"


def prose(docstring):
    """Turns each section, such as Args, into a list."""

    def as_list(section):
        items = re.split(r"\n(?=\S)", textwrap.dedent(section[2]).strip())
        lines = []
        for names, _, meaning in (item.partition(": ") for item in items):
            quoted = ", ".join(f"`{name}`" for name in names.split(", "))
            item = f"- {quoted}: {' '.join(meaning.split())}"
            lines += textwrap.wrap(item, WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        return "\n".join([f"{section[1].replace('Args', 'Arguments')}:", "", *lines, ""])

    sections = r"^(Args|Attributes|Raises):\n((?:    .*\n)+)"
    return re.sub(sections, as_list, f"{docstring or ''}\n", flags=re.MULTILINE).strip()


if __name__ == "__main__":
    (ROOT / "docs/api.md").write_text(page(), "utf-8")
