"""The notebooks run from top to bottom in a real kernel, quietly, and draw their pictures."""

import os
from pathlib import Path

import matplotlib.font_manager  # noqa: F401  Builds the font cache, of which a kernel would warn.
import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def execute(path, folder):
    """The notebook with its outputs. A cell that raises fails the test."""
    notebook = nbformat.read(path, nbformat.NO_CONVERT)
    # With no folders to search, the only kernel is ipykernel's own, of this interpreter.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, manager, timeout=600)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment |= {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(ROOT)}
    return client.execute(cwd=folder, env=environment, cleanup_kc=True)


@each_notebook
def test_is_valid_and_holds_no_outputs(path):
    notebook = nbformat.read(path, nbformat.NO_CONVERT)
    nbformat.validate(notebook)
    assert (notebook.nbformat, notebook.nbformat_minor) >= (4, 5)  # From which cells must have ids.
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@each_notebook
def test_runs_without_warnings_and_draws(path, tmp_path):
    cells = [cell for cell in execute(path, tmp_path).cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    assert [output for output in outputs if output.output_type == "error"] == []
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    shown = [output.data for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) >= 2
    assert any('class="neuralseq"' in data.get("text/html", "") for data in shown)
    assert list(tmp_path.iterdir()) == []
