"""The notebooks are stored with their outputs, and run from top to bottom without warnings.

To store new outputs after changing a notebook or the library: python -m tests.test_notebooks
"""

import os
import re
from copy import deepcopy
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
ABSOLUTE_PATH = re.compile(r"(?<![\w<./])/(?:tmp|home|Users|usr|var|opt|root|work)/|\b[A-Z]:\\|site-packages")

pytestmark = pytest.mark.slow
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def execute(notebook, folder):
    """Run a notebook in a new kernel in `folder`, and fill in its outputs. An error in a cell is raised."""
    import matplotlib.font_manager  # noqa: F401  Builds the font cache, which a kernel would warn about.
    from jupyter_client import AsyncKernelManager
    from jupyter_client.kernelspec import KernelSpecManager
    from nbclient import NotebookClient

    # With no folders to search, the only kernel is that of this interpreter.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, manager, timeout=600, record_timing=False, coalesce_streams=True)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment |= {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(ROOT)}
    client.execute(cwd=folder, env=environment, cleanup_kc=True)


def check_outputs(notebook):
    """Check that a notebook shows its pictures, and no error, warning or absolute path."""
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert [output for output in outputs if output.output_type == "error"] == []
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    shown = [output.get("data", {"text/plain": output.get("text")}) for output in outputs]
    assert sum("image/png" in data for data in shown) >= 2
    assert any('class="neuralseq"' in data.get("text/html", "") for data in shown)
    texts = [text for data in shown for kind, text in data.items() if kind.startswith("text/")]
    assert [text for text in texts if ABSOLUTE_PATH.search(text) or str(ROOT) in text] == []


@each_notebook
def test_is_stored_with_the_outputs_of_one_whole_run(path):
    notebook = nbformat.read(path, nbformat.NO_CONVERT)
    nbformat.validate(notebook)
    assert (notebook.nbformat, notebook.nbformat_minor) >= (4, 5)  # From this version, cells must have ids.
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1)), "run `python -m tests.test_notebooks`"
    check_outputs(notebook)


def test_all_run_without_warnings_and_draw(tmp_path):
    """They share one kernel, to import torch only once. Its variables are cleared between notebooks."""
    notebooks = [nbformat.read(path, nbformat.NO_CONVERT) for path in NOTEBOOKS]
    joined = nbformat.v4.new_notebook()
    for notebook in notebooks:
        joined.cells += [*code_cells(notebook), nbformat.v4.new_code_cell("%reset -f")]
    for cell in joined.cells:
        cell.outputs = []
    execute(joined, tmp_path)  # This fills in the cells that `joined` shares with the notebooks.
    for notebook in notebooks:
        check_outputs(notebook)
    assert list(tmp_path.iterdir()) == []


def store_outputs(path):
    """Run a notebook and save it with its outputs, but without the kernel's version details."""
    notebook = nbformat.read(path, nbformat.NO_CONVERT)
    metadata = deepcopy(notebook.metadata)
    with TemporaryDirectory() as folder:
        execute(notebook, folder)
    notebook.metadata = metadata
    check_outputs(notebook)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in NOTEBOOKS:
        store_outputs(path)
