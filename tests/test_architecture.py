"""Imports run down the table in docs/architecture.md, and form no cycle. Late and type-only ones count."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from itertools import accumulate
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "neuralseq").rglob("*.py")
}


def imports_of(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


@pytest.fixture(scope="module")
def imports():
    return {module: set(imports_of(module)) for module in MODULES}


@pytest.fixture(scope="module")
def rows():
    """Each folder's or file's row of the table."""
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (`.*?) \|", page.partition("\n## ")[0], re.MULTILINE)
    return {name: row for row, cell in enumerate(cells) for name in re.findall(r"`(\w+)(?:/|\.py)`", cell)}


def lineage(module):
    return set(accumulate(module.split("."), "{}.{}".format))


def top(module):
    return module.split(".")[1] if "." in module else ""


def test_the_table_has_everything(rows):
    assert set(rows) == set(map(top, MODULES)) - {"", "__main__"}


def test_imports_run_downward(imports, rows):
    # The package itself offers names from every row, so only what stands above them all may import it.
    order = {"__main__": -1, **rows, "": rows["serving"] + 0.5}
    upward = [
        (module, other)
        for module, others in imports.items()
        for other in others & MODULES.keys()
        if top(other) != top(module) and order[top(other)] <= order[top(module)]
    ]
    assert upward == []


def test_there_is_no_cycle(imports):
    # Importing from another package runs its `__init__` first.
    graph = {
        module: {first for other in others for first in {other, *lineage(other) - lineage(module)}}
        & MODULES.keys()
        for module, others in imports.items()
    }
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


@pytest.mark.parametrize(
    ("library", "highest_without"),
    [("torch", "formats"), ("hydra", "saving"), ("omegaconf", "saving"), ("pytorch_lightning", "saving")],
)
def test_a_library_stays_above_its_row(imports, rows, library, highest_without):
    users = {
        top(module) for module, others in imports.items() if library in {o.split(".")[0] for o in others}
    }
    assert users
    assert {user for user in users if rows[user] >= rows[highest_without]} == set()


TASKS = {"constituency", "dependency", "segmentation", "spelling", "tagging"}


def test_the_shared_packages_import_no_task(imports):
    shared = {module for module in MODULES if top(module) in ("training", "saving", "evaluation", "recipe")}
    assert {top(other) for module in shared for other in imports[module] & MODULES.keys()} & TASKS == set()


@pytest.mark.slow
def test_loading_a_model_imports_only_its_own_parts():
    script = "import sys, neuralseq; neuralseq.load(sys.argv[1]); print(*sys.modules)"
    model = ROOT / "tests/compatibility/format-1/crf"
    loaded = subprocess.check_output([sys.executable, "-c", script, model], text=True).split()
    assert {top(module) for module in loaded if module in MODULES} & TASKS == {"tagging"}
    assert not {"neuralseq.tagging.markov", "neuralseq.tagging.heads", "pytorch_lightning"} & set(loaded)
