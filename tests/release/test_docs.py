import re
import runpy

import pytest
from matplotlib import pyplot
from samples import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)
    for name in [name for name in namespace if name.startswith("test_")]:
        namespace[name]()
    pyplot.close("all")
    printed = capsys.readouterr().out
    for shown in re.findall(r"```output\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        assert shown in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_ci_runs_the_readmes_command():
    assert (ROOT / ".ci/run").read_text().splitlines()[-1] in PAGES[0].read_text("utf-8")


def test_the_readmes_picture_can_be_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["picture.py", str(tmp_path / "picture.png")])
    runpy.run_path(str(ROOT / "docs/examples/picture.py"))
    assert pyplot.imread(tmp_path / "picture.png").std() > 0
