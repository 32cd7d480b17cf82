"""What keeps the code easy to find one's way in."""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("bspcore", "coordinator", "dayahead", "flexbsp", "hil", "loads", "sea")


def test_the_architecture_page_names_only_files_that_exist():
    paths = re.findall(r"`(\w+/[\w/.]+)`", (ROOT / "docs" / "architecture.md").read_text())
    files = [path for path in paths if "SITE" not in path]
    assert len(files) > 30
    assert [path for path in files if not (ROOT / path).exists()] == []


def test_no_two_public_classes_share_a_name():
    files_by_name = defaultdict(list)
    for file in (file for package in PACKAGES for file in (ROOT / package).rglob("*.py")):
        for node in ast.parse(file.read_text()).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                files_by_name[node.name].append(file)
    assert {name: files for name, files in files_by_name.items() if len(files) > 1} == {}
