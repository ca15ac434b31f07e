"""Splits XML or SGML into tags and text.

Corpora in the style of MUC are not well-formed XML: they have no root, a bare `&` or `<`, and attributes
without quotes. So no XML parser reads them. No DTD is loaded, and no entity that a file defines is expanded.
"""

import re
from collections.abc import Iterable, Iterator
from html.entities import html5
from typing import NamedTuple

_ATTRIBUTE = re.compile(r"""([\w:.-]++)\s*+=\s*+("[^"<]*+"|'[^'<]*+'|[^\s<>"']++)""")
_NAME = r"[^\W\d][\w:.-]*+"
_MARKUP = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[(?P<data>.*?)(?:\]\]>|\Z)|<!DOCTYPE[^<>\[]*+\[.*?(?:\]\s*>|\Z)"
    rf"|<[?!][A-Za-z][^<>]*+>|<(?P<end>/?)(?P<name>{_NAME})(?P<rest>(?:\s++{_ATTRIBUTE.pattern})*+\s*+/?)>",
    re.DOTALL,
)
_OPEN_TAG = re.compile(rf"<{_NAME}(?:\s++{_ATTRIBUTE.pattern})*+\s*+\Z")
_CLOSERS = {"<!--": "-->", "<![CDATA[": "]]>", "<!DOCTYPE": ">"}
_REFERENCE = re.compile(r"&(?:#([0-9]{1,7})|#[xX]([0-9a-fA-F]{1,6})|(\w{1,32}));")
_MOST_LINES_OF_A_TAG = 20


class Tag(NamedTuple):
    """A start tag, an end tag or an empty element.

    Attributes:
        name: The name as it is written, without a namespace prefix.
        kind: "start", "end" or "empty".
        attributes: The values of the attributes, by their names in lower case.
        written: The whole tag as it is written.
    """

    name: str
    kind: str
    attributes: dict[str, str]
    written: str

    @property
    def key(self) -> str:
        """The name in lower case, because SGML ignores case."""
        return self.name.lower()


def whole_lines(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Yield numbered lines, with those joined that a tag, a comment or a declaration runs across."""
    held: list[str] = []
    first, closer = 0, ""
    for number, line in lines:
        first = first if held else number
        held.append(line)
        if closer in line:
            text = "\n".join(held)
            closer = _missing_closer(text)
            if not closer and not (len(held) < _MOST_LINES_OF_A_TAG and _OPEN_TAG.search(text)):
                yield first, text
                held = []
    if held:
        yield first, "\n".join(held)


def _missing_closer(text: str) -> str:
    """Return the string that must still come to end a comment, CDATA section or DTD, or else ""."""
    if "<!" not in text:
        return ""
    last = ["", *(match[0] for match in _MARKUP.finditer(text))][-1]
    if last.startswith("<!DOCTYPE") and "[" in last:
        return "" if re.search(r"\]\s*>\Z", last) else "]"
    if text.rfind("<!DOCTYPE") > text.rfind(">"):
        return ">"
    return next(
        (end for start, end in _CLOSERS.items() if last.startswith(start) and not last.endswith(end)), ""
    )


def is_unfinished(line: str) -> bool:
    """Return whether a line from `whole_lines` ends inside a comment, a CDATA section or a DTD."""
    return bool(_missing_closer(line))


def parse(line: str) -> list[Tag | str]:
    """Return the tags of a line and the texts between them. Comments and declarations are left out."""
    pieces: list[Tag | str] = []
    done = 0
    for match in _MARKUP.finditer(line):
        pieces += [
            unescape(line[done : match.start()]),
            _tag(match) if match["name"] else match["data"] or "",
        ]
        done = match.end()
    return [piece for piece in (*pieces, unescape(line[done:])) if piece]


def _tag(match: re.Match[str]) -> Tag:
    """Return the tag that `_MARKUP` has found.

    Two other notations become ordinary tags: `<b_enamex> ... <e_enamex>` of the IEER and BBN corpora, and
    `<START:person> ... <END>` of OpenNLP.
    """
    name, rest = match["name"], match["rest"].rstrip()
    kind = "end" if match["end"] else "empty" if rest.endswith("/") else "start"
    attributes = {key.lower(): unescape(value.strip("\"'")) for key, value in _ATTRIBUTE.findall(rest)}
    if re.fullmatch("[be]_(ena|ti|nu)mex", name, re.IGNORECASE):
        name, kind = name[2:], "start" if name[0] in "bB" else "end"
    elif name.startswith("START:"):
        name, attributes = "entity", {"type": name.removeprefix("START:")}
    elif match[0] == "<END>":
        name, kind = "entity", "end"
    return Tag(name.rpartition(":")[2] or name, kind, attributes, match[0])


def unescape(text: str) -> str:
    """Replace character references and the named entities of XML and HTML. Any other entity is kept."""
    return _REFERENCE.sub(_character, text) if "&" in text else text


def unknown_entity(line: str) -> str | None:
    """Return the first reference in the text of a line that `unescape` keeps, or None."""
    references = _REFERENCE.finditer(_MARKUP.sub("", line)) if "&" in line else ()
    return next((match[0] for match in references if _character(match) == match[0]), None)


def _character(match: re.Match[str]) -> str:
    """Return the text that a reference stands for, or the reference itself if that is not known."""
    decimal, hexadecimal, name = match.groups()
    if name:
        return html5.get(f"{name};", match[0])
    code = int(decimal) if decimal else int(hexadecimal, 16)
    return chr(code) if 0 < code < 0xD800 or 0xDFFF < code <= 0x10FFFF else match[0]
