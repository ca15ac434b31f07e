"""Run the commands and the Python code of each page of the manual, from top to bottom, on little data.

| Block | What happens to it |
|---|---|
| Its first line is a comment with a file name | It is saved as that file |
| Any other `python` or `sh` block | It is run. Commands run in this process, to save time |
| It follows the comment `<!-- output -->` | It is compared with what the previous block printed |
"""

import io
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from pytorch_lightning import Trainer

from neuralseq import plugins
from neuralseq.cli.main import main
from neuralseq.training.overrides import compose_settings
from tests.manual.pages import MANUAL, ROOT, blocks_of, name_of

pytestmark = pytest.mark.slow

# Installation, and commands that need the real corpora. tests/test_experiments.py checks the latter.
NOT_RUN = re.compile(r"make |pip install (?!\./)|export \w+=|python -m experiments")
# These need a hub, or several processes, which tests/training starts. Only their settings are checked.
ONLY_COMPOSED = re.compile(r"data=conll2003 out|FacebookAI/|trainer\.devices|trainer\.num_nodes")
# Predict twice in one new process: before the package with the model's parts is on the path, and after.
PREDICT_WITHOUT_AND_WITH_PACKAGE = """
import contextlib, sys
from neuralseq import plugins
from neuralseq.cli.main import main

command = ["predict", sys.argv[1], "--to", "slash"]
with contextlib.suppress(SystemExit):
    main(command)
sys.path.append(sys.argv[2])
plugins._entry_points.cache_clear()
main(command)
"""


def install(project, monkeypatch):
    """Install a package of single modules and its entry points as pip would, but without a network."""
    site = Path("site").resolve()
    shutil.copytree(project, site)
    entries = tomllib.loads((site / "pyproject.toml").read_text())["project"]["entry-points"]
    (metadata := site / "mine-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    groups = (
        f"[{group}]\n" + "".join(map("{} = {}\n".format, to, to.values())) for group, to in entries.items()
    )
    (metadata / "entry_points.txt").write_text("".join(groups))
    monkeypatch.syspath_prepend(site)
    plugins._entry_points.cache_clear()


def shell(line, monkeypatch):
    """Run one command line of the manual."""
    words = shlex.split(line, comments=True)
    text = ""
    if words[0] == "echo":
        text, words = words[1] + "\n", words[3:]
    while re.match(r"[A-Z_]+=", words[0]):
        del words[0]
    if words[:2] == ["python", "train.py"]:
        words[:2] = ["neuralseq", "train"]
    if words[:2] == ["pip", "install"]:
        install(words[2], monkeypatch)
    elif ONLY_COMPOSED.search(line):
        assert compose_settings(words[2:])
    elif words[0] == "python":
        subprocess.run([sys.executable, *words[1:]], input=text, text=True, check=True)
    else:
        assert words[0] == "neuralseq", f"cannot run {line}"
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        main([re.sub(r"(trials|max_epochs)=\d+", r"\1=2", word) for word in words[1:]])


@pytest.fixture
def folder(files, tmp_path, monkeypatch):
    """Work in a copy of the reader's files, with no plugin left from another page."""
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "reader"))
    monkeypatch.setattr(plugins, "imported", [])
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "argv", sys.argv.copy())
    # Plotting takes longer than these short runs, and tests/training and tests/sweeping check the plots.
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **__: Path(path).touch())
    yield Path.cwd()
    plugins._entry_points.cache_clear()


def shorten_training(monkeypatch):
    """Make every network train for one epoch of two batches."""
    initialise, limits = Trainer.__init__, {"max_epochs": 1, "limit_train_batches": 2}
    monkeypatch.setattr(Trainer, "__init__", lambda self, **options: initialise(self, **options | limits))


def is_runnable(page):
    commands = (line for kind, text in blocks_of(page) if kind == "sh" for line in text.splitlines())
    return any(kind == "python" for kind, _ in blocks_of(page)) or not all(map(NOT_RUN.match, commands))


def pattern_of(shown):
    """Return a regular expression for the parts of an output that are the same on every machine.

    `...` stands for any text. Decimal numbers (scores, losses and times) may differ. So may the last column
    of a table of scores, which counts predictions, and the widths of columns.
    """
    shown = re.sub(r"(?m)(\d\.\d+ +\d+ +)\d+$", r"\g<1>0.0", shown.strip())
    pieces = re.split(r"(\s*\.\.\.\s*|\d+\.\d+| +)", shown)
    return "".join(
        re.escape(piece)
        if index % 2 == 0
        else ".*"
        if "..." in piece
        else " +"
        if " " in piece
        else r"[\d.]+"
        for index, piece in enumerate(pieces)
    )


def follow(page, monkeypatch, capfd):
    """Run a page's blocks in order, check the outputs that it shows, and return all that went to stdout."""
    variables, printed, stdout = {}, "", ""
    for kind, text in blocks_of(page):
        if kind == "output":
            assert re.fullmatch(pattern_of(text), printed.strip(), re.DOTALL), f"{text}\nis now\n\n{printed}"
        elif named := re.match(r"# ([\w/-]+\.(?:py|yaml|toml))\n", text):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(text[named.end() :])
        elif kind == "python":
            exec(compile(text, page.name, "exec"), variables)
        elif kind == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if not NOT_RUN.match(line):
                    shell(line, monkeypatch)
        captured = capfd.readouterr()
        printed = captured.err + captured.out  # A command prints its messages before its results.
        stdout += captured.out
    return stdout


@pytest.mark.parametrize("page", [page for page in MANUAL if is_runnable(page)], ids=name_of)
def test_the_page_can_be_followed(page, folder, monkeypatch, capfd):
    if (
        page.name == "tutorial.md"
    ):  # It starts in an empty folder, and shows what a fully trained model finds.
        (folder / "empty").mkdir()
        monkeypatch.chdir("empty")
    else:
        shorten_training(monkeypatch)
    if page.name == "README.md":  # It trains the model that the other pages use.
        shutil.rmtree("runs/demo")
    stdout = follow(page, monkeypatch, capfd)
    assert stdout or page.name == "formats.md"  # Its one command only writes a file.
    if page.name == "extending.md":
        check_that_a_new_process_needs_only_the_installed_package(folder)


def check_that_a_new_process_needs_only_the_installed_package(folder):
    shutil.rmtree(folder / "my-parts")
    command = [sys.executable, "-c", PREDICT_WITHOUT_AND_WITH_PACKAGE, folder / "runs/mine", folder / "site"]
    result = subprocess.run(command, input="Maria left", text=True, capture_output=True, cwd=ROOT, check=True)
    assert re.search(r"unknown (embedder 'length'|encoder 'window'|head 'deep_crf')", result.stderr)
    assert "--plugins" in result.stderr
    assert re.fullmatch(r"Maria/\S+ left/\S+\n", result.stdout)
