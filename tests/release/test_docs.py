import re
import runpy
import sys
import types

import numpy as np
import pytest
from matplotlib import pyplot
from samples import RESTS_ON_DROPS, ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
@pytest.mark.filterwarnings(RESTS_ON_DROPS, "ignore:The table was mended")
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # A module of its own, so that the classes of a page can be pickled.
    monkeypatch.setitem(sys.modules, "__main__", types.ModuleType("__main__"))
    namespace = vars(sys.modules["__main__"])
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text("utf-8")):
        text = (page.parent / file if file else page).read_text("utf-8").lower()
        headings = [re.sub(r"[^\w -]", "", each) for each in re.findall(r"(?m)^#+ (.*)", text)]
        assert anchor.replace(" ", "") in [each.replace(" ", "-") for each in headings], file


def test_the_first_example_gives_only_the_warning_that_it_explains(recwarn):
    exec(examples(PAGES[0])[0], {})
    assert [each.category.__name__ for each in recwarn] == ["MendedCellsWarning"]


def test_the_api_reference_is_current():
    page = runpy.run_path(str(ROOT / "docs/write_api.py"))["page"]()
    assert page == (ROOT / "docs/api.md").read_text("utf-8"), "Run python docs/write_api.py."


@pytest.mark.parametrize("name", ["newsvendor", "portfolio", "jax_loss"])
def test_an_example_undoes_nearly_all_harm(name, capsys):
    runpy.run_path(str(ROOT / f"docs/examples/{name}.py"))
    figures = re.findall(r"^  [a-z ]+?(-?\d+\.\d+)", capsys.readouterr().out, re.MULTILINE)
    clean, undefended, robust = map(float, figures)
    assert abs(undefended / clean - 1) > 0.1
    assert abs(robust - clean) < 0.15 * abs(undefended - clean)


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_the_example_of_counts_prints_what_its_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["fishing.py", str(tmp_path / "fishing.png")])
    names = runpy.run_path(str(ROOT / "docs/examples/fishing.py"))
    pyplot.close("all")
    page = (ROOT / "docs/inference.md").read_text("utf-8")
    assert capsys.readouterr().out in page, "Paste what fishing.py prints into inference.md."
    summary = names["model"].summary(names["X"], names["y"], offset=names["offset"])
    assert summary.robust_lower[0] < -1.02 < summary.robust_upper[0] < 0
    assert pyplot.imread(tmp_path / "fishing.png").std() > 0


def test_the_example_of_labels_prints_what_its_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["wrong_labels.py", str(tmp_path / "labels.png")])
    runpy.run_path(str(ROOT / "docs/examples/wrong_labels.py"))
    assert capsys.readouterr().out in (ROOT / "docs/labels.md").read_text("utf-8")
    assert pyplot.imread(tmp_path / "labels.png").std() > 0


def test_the_federated_example_beats_the_plain_servers(capsys):
    runpy.run_path(str(ROOT / "docs/examples/federated.py"))
    page = (ROOT / "docs/means.md").read_text("utf-8")
    printed, shown = (
        np.array(re.findall(r" (\d+)%", text), float).reshape(-1, 3)
        for text in (capsys.readouterr().out, page)
    )
    assert np.allclose(printed[:, 2], shown[:, 2], atol=5)
    assert printed[:, 2].min() > 2 * printed[:, :2].min(axis=0).max()


def test_the_flower_strategy_ignores_a_broken_client():
    app, names = pytest.importorskip("flwr.app"), {}
    exec(re.search(r"```py\n(.*?)```", (ROOT / "docs/means.md").read_text("utf-8"), re.S)[1], names)

    def reply(value):
        record = app.ArrayRecord([np.full((3, 4), value, np.float32), np.ones(2)])
        content = app.RecordDict({"arrays": record})
        return types.SimpleNamespace(content=content, has_content=lambda: True)

    arrays, _ = names["RobustAverage"]().aggregate_train(1, map(reply, [2] * 8 + [np.nan, 99]))
    assert np.allclose(arrays.to_numpy_ndarrays()[0], np.full((3, 4), 2))


def test_ci_runs_the_readmes_command():
    assert (ROOT / ".ci/run").read_text().splitlines()[-1] in PAGES[0].read_text("utf-8")


@pytest.mark.filterwarnings(RESTS_ON_DROPS)
def test_the_readmes_picture_can_be_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["picture.py", str(tmp_path / "picture.png")])
    runpy.run_path(str(ROOT / "docs/examples/picture.py"))
    assert pyplot.imread(tmp_path / "picture.png").std() > 0
