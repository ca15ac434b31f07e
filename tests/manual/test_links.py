"""Check the links and the code blocks of the manual, without running anything."""

import re

import pytest

from tests.manual.pages import MANUAL, ROOT, blocks_of, name_of

PAGES = [*MANUAL, ROOT / "experiments/README.md"]


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def links_of(page):
    """Return the path and the anchor (which may be empty) of each link to a local file."""
    links = re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", prose_of(page))
    return [((page.parent / target).resolve() if target else page, anchor) for target, anchor in links]


def anchors_of(page):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_block_names_its_language(page):
    """A command in a block with no language would never be run. A `console` block is meant not to be run."""
    assert {kind for kind, _ in blocks_of(page)} <= {
        "python",
        "py",
        "sh",
        "console",
        "text",
        "yaml",
        "toml",
        "json",
        "output",
    }


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_link_and_anchor_exists(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in links_of(page)
        if not path.exists() or (anchor and anchor not in anchors_of(path))
    ]
    assert broken == []


def test_the_readme_or_the_index_of_the_reference_links_to_every_page():
    indexes = [ROOT / "README.md", ROOT / "docs/reference/README.md"]
    linked = {path for index in indexes for path, _ in links_of(index)}
    assert [name_of(page) for page in PAGES[1:] if page.resolve() not in linked] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_package_is_never_installed_by_its_name(page):
    """It is not on PyPI, where the name could belong to somebody else."""
    assert not re.search(r"""pip install (-\S+ )*['"]?neuralseq(?!\S* @)""", page.read_text(encoding="utf-8"))
