"""Imports run one way, and the docs keep up with the code."""

import ast
import re
from pathlib import Path

import pytest

from rtsource import Settings

ROOT = Path(__file__).parents[1]
FORBIDDEN = {
    "head": r"rtsource\.(imaging|input|output|service|cli)|simulators",
    "imaging": r"rtsource\.(head|input|output|service|cli)|simulators|mne|pylsl|asyncio|pathlib",
    "input": r"rtsource\.(imaging|output|service|cli)|simulators",
    "output": r"rtsource\.(head|imaging|input|service|cli)|simulators",
    "service": r"rtsource\.cli|simulators",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("stage", FORBIDDEN)
def test_a_stage_imports_only_what_it_may(stage):
    names = {name for path in (ROOT / "rtsource" / stage).rglob("*.py") for name in imports(path)}
    assert names
    assert [name for name in names if re.match(FORBIDDEN[stage], name)] == []


def test_every_setting_is_documented():
    page = (ROOT / "docs" / "settings.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name}`" not in page] == []
