"""The generated reference pages are up to date and complete."""

import re
import runpy

import pytest

from tests.compatibility.surface import ROOT, command_lines, documented

FOLDER = ROOT / "docs/reference"


@pytest.fixture(scope="module")
def pages():
    """The text that the generator gives now, by file name."""
    generated = runpy.run_path(str(ROOT / "docs/make_reference.py"))["pages"]()
    return {path.name: text for path, text in generated.items()}


def test_the_committed_pages_are_up_to_date(pages):
    stale = [name for name, text in pages.items() if (FOLDER / name).read_text(encoding="utf-8") != text]
    assert not stale, "the reference is out of date; run `python docs/make_reference.py`"


def test_every_public_name_and_member_has_an_entry(pages):
    entries = dict(re.findall(r"^### `(\S+)`\n(.*?)(?=^### |\Z)", pages["python.md"], re.DOTALL | re.M))
    for module, names in documented().items():
        for name, members in names.items():
            entry = entries[f"{module}.{name}"]
            for member in members:
                forms = [f"\n{name}("] if member == "__init__" else [f"`{name}.{member}`", f"| `{member}` |"]
                assert any(form in entry for form in forms), f"{name}.{member}"


def test_every_flag_is_listed(pages):
    flags = set(re.findall(r"--[\w-]+", " ".join(command_lines())))
    assert flags - set(re.findall(r"--[\w-]+", pages["settings.md"])) == set()


def test_a_shared_setting_is_listed_once(pages):
    assert pages["settings.md"].count("| `trainer.precision` | `32-true` |") == 1


def test_no_block_would_be_run_as_an_example(pages):
    assert {kind for text in pages.values() for kind in re.findall(r"^```(\w+)", text, re.M)} == {"text"}
