"""The pages of the manual, and their code blocks."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks_of(page):
    """Return the language and text of each code block. After `<!-- output -->` the language is "output"."""
    text = page.read_text(encoding="utf-8")
    blocks = re.findall(r"^(<!-- output -->\n)?```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return [("output" if marker else language, content) for marker, language, content in blocks]


def name_of(page):
    return str(page.relative_to(ROOT))
