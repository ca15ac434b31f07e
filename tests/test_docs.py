"""The manual's Python runs, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(scope="module")
def runs(run, train, tmp_path_factory):
    """A folder with the runs that the pages load."""
    folder = tmp_path_factory.mktemp("manual")
    train(folder / "runs/pcfg", "model=pcfg")
    train(folder / "runs/recursive", "model=recursive", "encoder=none")
    train(folder / "runs/speller", "model=noisy_channel")
    (folder / "runs/demo").symlink_to(run)
    return folder


@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        *(
            f"docs/{name}.md"
            for name in (
                "classical",
                "crf",
                "drawing",
                "entities",
                "inference",
                "raw-text",
                "spelling",
                "trees",
            )
        ),
    ],
)
def test_the_python_runs(name, runs, monkeypatch, capsys):
    monkeypatch.chdir(runs)
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(), re.DOTALL)), {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
