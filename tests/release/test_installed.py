"""Real distributions, installed outside the checkout. Dependencies come from this environment."""

import os
import re
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest
from samples import ROOT

pytestmark = pytest.mark.installs

EXAMPLE = ROOT / "docs/examples/plugin"
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--quiet"]
REGISTERS = """
from rsco_core import hookimpl
from rsco_plugins.estimators import Mean

@hookimpl
def {hook}(register):
    register.estimator("{name}", Mean)
"""
FAULTY = {
    "crasher": "raise RuntimeError('no licence')",
    "misspeller": REGISTERS.format(hook="rsco_regster", name="lost"),
    "twin_a": REGISTERS.format(hook="rsco_register", name="twin"),
    "twin_b": REGISTERS.format(hook="rsco_register", name="twin"),
    "usurper": REGISTERS.format(hook="rsco_register", name="trimmed-mean"),
}


def run(*command, cwd, check=True):
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | {"PYTHONUTF8": "1"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done.stdout + done.stderr


class Environment:
    def __init__(self, folder, *requirements):
        self.folder = folder
        venv.create(folder / "env", symlinks=True)
        packages = self.python("-c", "import site; print(site.getsitepackages()[0])").strip()
        Path(packages, "outer.pth").write_text("\n".join(site.getsitepackages()))
        self.python("-m", "pip", "install", "--ignore-installed", *OFFLINE, *requirements)
        where = self.python("-c", "import rsco_core; print(rsco_core.__file__)")
        assert where.startswith(packages)

    def python(self, *arguments, check=True):
        return run(self.folder / "env/bin/python", *arguments, cwd=self.folder, check=check)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in ("rsco_core", "rsco_plugins"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def installed(tmp_path_factory, source):
    """The wheel, the example plugin, and plugins that are at fault."""
    folder = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, source, cwd=folder)
    for name, code in FAULTY.items():
        (folder / "plugins" / name / name).mkdir(parents=True)
        (folder / "plugins" / name / name / "__init__.py").write_text(code)
        project = (EXAMPLE / "pyproject.toml").read_text()
        (folder / "plugins" / name / "pyproject.toml").write_text(
            re.sub("rsco.example", name, project)
        )
    return Environment(folder, *folder.glob("*.whl"), EXAMPLE, *folder.glob("plugins/*"))


def check_quickstart(environment):
    printed = environment.python(ROOT / "docs/examples/quickstart.py")
    spoiled, found = map(float, re.findall(r"([\d.]+)%", printed)[:2])
    ordinary, huber, robust, _ = map(float, re.findall(r"^  .* ([\d.]+)$", printed, re.MULTILINE))
    assert found == pytest.approx(spoiled, abs=1)
    assert robust < 0.1 * min(ordinary, huber)


def test_the_quickstart_from_a_wheel(installed):
    check_quickstart(installed)


def test_the_quickstart_from_a_git_url(tmp_path, source):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "rsco"]):
        run("git", *command, cwd=source)
    check_quickstart(Environment(tmp_path, f"git+{source.as_uri()}"))


def test_the_listing_shows_origins_needs_clashes_and_failures(installed):
    listing = installed.python("-m", "rsco_core")
    assert re.search(r"filtering +from rsco; needs epsilon in \[0, 0.3333\)", listing)
    assert re.search(r"kurtosis-filter +from rsco-example; needs .*kurtosis", listing)
    assert re.search(r"twin +from twin_b \(name clash\)", listing)
    assert "of crasher failed to load: RuntimeError: no licence" in listing
    assert re.search("of misspeller failed to load: .*rsco_regster", listing)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("twin", "PluginError: .* by twin_a and twin_b"),
        ("trimmed-mean", "PluginError: .* by rsco and usurper"),
        ("lost", "Unknown estimator 'lost'.* misspeller failed to load"),
    ],
)
def test_asking_for_a_faulty_name_blames_its_plugins(installed, name, message):
    program = f"from rsco_core import Solver; Solver.builder().estimator('{name}')"
    assert re.search(message, installed.python("-c", program, check=False))


def test_the_example_plugin_passes_its_own_tests_beside_the_faulty_ones(installed):
    shutil.copy(EXAMPLE / "test_example.py", installed.folder)
    assert "8 passed" in installed.python("-m", "pytest", "test_example.py")


def test_mypy_accepts_the_example_and_rejects_mistakes(installed):
    shutil.copytree(EXAMPLE / "rsco_example", installed.folder / "rsco_example")
    cases = Path(__file__).with_name("typing_cases.py")
    shutil.copy(cases, installed.folder)
    report = installed.python("-m", "mypy", "--strict", "rsco_example", cases.name, check=False)
    shutil.rmtree(installed.folder / "rsco_example")
    expected = {
        (cases.name, str(number), line.partition("# rejected: ")[2])
        for number, line in enumerate(cases.read_text().splitlines(), start=1)
        if "# rejected: " in line
    }
    assert set(re.findall(r"(\S+):(\d+): error: .*\[(.+)\]", report)) == expected, report
