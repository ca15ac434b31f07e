"""Each page of the manual is followed from top to bottom, as its reader would, but on little data.

A block whose first line is a comment with a file's name is saved as that file. Any other `python` or `sh`
block is run, the commands in this process, as starting one takes longer than they do.
"""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from neuralseq import plugins
from neuralseq.cli.main import main
from neuralseq.training import fit
from neuralseq.training.overrides import compose_settings

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [*MANUAL, ROOT / "experiments/README.md"]
# Set-up, and what needs the real corpora; tests/test_experiments.py checks the latter.
NOT_RUN = re.compile(r"make |pip install (?!\./)|export \w+=|python -m experiments")
# These need a hub, or several processes, which tests/training starts. Their settings are still checked.
ONLY_COMPOSED = re.compile(r"data=conll2003 out|FacebookAI/|trainer\.devices|trainer\.num_nodes")


def blocks_of(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def install(project, monkeypatch):
    """What pip does for a package of loose modules, without its need for a network."""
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
    """The reader's own, with nothing left registered from another page."""
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "reader"))
    monkeypatch.setattr(fit, "_epochs", lambda *_: 1)
    monkeypatch.setattr(plugins, "imported", [])
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "argv", sys.argv.copy())
    yield Path.cwd()
    plugins._entry_points.cache_clear()


def is_runnable(page):
    commands = (line for kind, text in blocks_of(page) if kind == "sh" for line in text.splitlines())
    return any(kind == "python" for kind, _ in blocks_of(page)) or not all(map(NOT_RUN.match, commands))


def follow(page, monkeypatch):
    variables = {}
    for kind, text in blocks_of(page):
        if named := re.match(r"# ([\w/-]+\.(?:py|yaml|toml))\n", text):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(text[named.end() :])
        elif kind == "python":
            exec(compile(text, page.name, "exec"), variables)
        elif kind == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if not NOT_RUN.match(line):
                    shell(line, monkeypatch)


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in MANUAL if is_runnable(page)], ids=name_of)
def test_the_page_can_be_followed(page, folder, monkeypatch, capfd):
    if page.name == "README.md":  # It is where the others get this run from.
        shutil.rmtree("runs/demo")
    follow(page, monkeypatch)
    assert capfd.readouterr().out
    if page.name == "extending.md":
        check_that_a_new_process_needs_only_the_installed_package(folder)


def check_that_a_new_process_needs_only_the_installed_package(folder):
    shutil.rmtree(folder / "my-parts")
    command = [sys.executable, "-m", "neuralseq", "predict", str(folder / "runs/mine"), "--to", "slash"]
    options = {"input": "Maria left", "text": True, "capture_output": True, "cwd": ROOT}
    without = subprocess.run(command, **options, check=False)
    assert re.search(r"unknown (embedder 'length'|encoder 'window'|head 'deep_crf')", without.stderr)
    assert "--plugins" in without.stderr
    installed = subprocess.run(
        command, **options, env=os.environ | {"PYTHONPATH": str(folder / "site")}, check=True
    )
    assert re.fullmatch(r"Maria/\S+ left/\S+\n", installed.stdout)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_block_says_what_it_is(page):
    """Or a command could go unrun."""
    assert {kind for kind, _ in blocks_of(page)} <= {"python", "sh", "text", "yaml", "toml", "json"}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []
