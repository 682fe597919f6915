"""Imports run one way, and the docs keep up with the code."""

import ast
import re
from pathlib import Path

import pytest

from rtsource import Settings
from rtsource.imaging.methods import METHODS
from rtsource.settings.protocol import read_protocol
from simulators.scenario import load_scenario

ROOT = Path(__file__).parents[1]
# In the order of a sample's way. Each may import those before it, and the modules beside the folders.
STAGES = [
    *("settings", "kernels", "sensors", "input", "head", "preprocessing", "covariance", "imaging", "feedback"),
    *("experiment", "formats", "run", "output", "offline", "service", "cli"),
]
_NO_IO = r"rtsource\.(input|head)|mne|pylsl|asyncio|pathlib"
FORBIDDEN_TOO = {
    "kernels": r"rtsource\.(?!arrays|kernels)|mne|pylsl|asyncio|pathlib",
    **dict.fromkeys(("preprocessing", "covariance", "imaging", "feedback", "experiment"), _NO_IO),
    "head": r"rtsource\.input",
    "output": r"rtsource\.(head|input|imaging|feedback|experiment|run)",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports_in(folder):
    names = {name for path in (ROOT / folder).rglob("*.py") for name in imports(path)}
    assert names
    return names


@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_imports_only_what_it_may(stage):
    later = [rf"rtsource\.{name}\b" for name in ("imager", *STAGES[STAGES.index(stage) + 1 :])]
    others = ["tests", "harness", "benchmarks", *(() if stage == "cli" else ("simulators",))]
    forbidden = "|".join([*later, *others, FORBIDDEN_TOO.get(stage, "tests")])
    assert [name for name in imports_in(f"rtsource/{stage}") if re.match(forbidden, name)] == []


@pytest.mark.parametrize("folder", ["benchmarks", "harness", "simulators"])
def test_nothing_imports_the_tests(folder):
    assert [name for name in imports_in(folder) if name.startswith("tests")] == []


def test_the_architecture_page_has_every_folder_in_that_order():
    assert {path.parent.name for path in (ROOT / "rtsource").glob("*/__init__.py")} == set(STAGES)
    assert re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs" / "architecture.md").read_text(), re.M) == STAGES


def test_every_setting_is_documented():
    page = (ROOT / "docs" / "settings.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name}`" not in page] == []


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_method_is_documented():
    page = (ROOT / "docs" / "methods.md").read_text()
    assert [name for name in METHODS if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_examples_of_settings_load(page, tmp_path):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
                for title in re.findall(r"^#+ (.*)", path.read_text(), re.M)
            ]
    examples = re.findall(r"```toml\n(.*?)```", text, re.S)
    for example in examples:
        is_protocol = page.name == "protocols.md" or "[[blocks]]" in example or "[sham]" in example
        is_addition = is_protocol and "[[blocks]]" not in example
        whole = next(own for own in examples if "[[blocks]]" in own) if is_addition else ""
        (path := tmp_path / "example.toml").write_text(whole + example)
        load = read_protocol if is_protocol else load_scenario if page.name == "simulator.md" else Settings.load
        assert load(path if is_protocol else str(path))


def test_the_python_example_runs(recordings, capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.S)
    exec(example.replace("recording.edf", str(recordings / "eeg64.edf")))
    assert len(capsys.readouterr().out.splitlines()) == 81
