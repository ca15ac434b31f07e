"""Recognises well-known formats that are not read, so that they are refused by name and never misread."""

import re
from typing import NamedTuple

from neuralseq.errors import DataError
from neuralseq.formats.base import InputFile
from neuralseq.formats.lines import setting

_TO_COLUMNS = "convert it to columns, with a word and its tag on each line"
_OTHER_XML = (
    "XML without inline elements that mark spans",
    'convert it to JSON Lines such as {"text": "Ada left", "label": [[0, 3, "PER"]]}, or read only the text '
    f"between its tags with {setting('format', 'xml')}",
)


class _Known(NamedTuple):
    """A format that is not read.

    Attributes:
        name: Completes the sentence "<file> is ...".
        way_out: What the user can do.
        line: Matches the start of a line that prose does not have.
        share: The share of the lines that must match. With 0, one line is enough.
        first: Must match the start of the first line.
    """

    name: str
    way_out: str
    line: str
    share: float = 0
    first: str = ""


_KNOWN = (
    _Known(
        "in the CoNLL-2012 format of OntoNotes",
        f"{_TO_COLUMNS}: the word is in column 4, and the brackets of column 11 become B- and I- tags",
        r"\S+\s+\d+\s+\d+\s+\S+\s+\S+\s+[^\s*]*\*\)*(\s+\S+){5}",
        share=0.5,
    ),
    _Known(
        "in the CoNLL-2009 format",
        f"keep some columns with `cut -f 2,5,9,11`, and give {setting('columns', 'word,pos,head,deprel')}",
        r"\d+(\t[^\t]+){7}(\t(\d+|_)){2}(\t[^\t]+){2}\t[Y_]\t",
        share=0.8,
    ),
    _Known(
        "CoNLL-U with a column for each predicate, as in the Universal Proposition Banks",
        "keep the ten fields of CoNLL-U with `cut -f 1-10`",
        r"\d+(\t[^\t]+){5}\t\d+(\t[^\t]+){2,3}\t[^\t\d][^\t]*\.\d\d?\t",
    ),
    _Known(
        "a file of CRFsuite's features",
        f"{_TO_COLUMNS}, from which the crf model computes its own features",
        r"[^\t]+(\t[^\t]+)*?\t\w+\[-?\d\]=",
        share=0.8,
    ),
    _Known(
        "in the NEGRA export format",
        "convert it to bracketed trees, for example with treetools",
        r"#BOS \d+\b",
    ),
    _Known(
        "in the M2 format of grammatical corrections",
        "write its corrections as <ERR targ=meant> typed </ERR>, which is the marked_errors format",
        r"A -?\d+ -?\d+\|\|\|",
    ),
    _Known(
        "a Hunspell dictionary",
        "expand it to a list of words, for example with Hunspell's unmunch",
        r"[^\s/]+/[^\s/]+\s*($|\w\w:)",
        share=0.2,
        first=r"\d+\s*$",
    ),
    _Known(
        "training data of Rasa in Markdown or YAML",
        "convert it to Rasa's JSON, which is read, with `rasa data convert nlu -f json`",
        r"## *intent:\S|- intent: *\S+\s*$",
    ),
    _Known(
        "text with spans marked as [PER]...[/PER]",
        "write them as <PER>...</PER>, which is the xml format",
        r".*?\[(?!(?:URL|IMG|QUOTE|CODE|LIST|INST)\])([A-Z][A-Z_-]{1,30})\][^\[]+\[/\1\]",
        share=0.2,
    ),
    _Known("in the BioC format", "convert it to PubTator, which is read", r".*<infon key=", first="<"),
    _Known("in UIMA's XMI format", "export it as WebAnno TSV 3, which is read", r".*<xmi:XMI\b", first="<"),
    _Known(*_OTHER_XML, r"<\?xml\s", first=r"<\?xml\s"),
    _Known(*_OTHER_XML, "<.*>$", share=0.8, first=r"<\w[^<>]*>$"),
    _Known("RDF in the NIF format", _TO_COLUMNS, r"@prefix\s+nif:"),
)
_MOST_CHARACTERS = 2000  # Only this many characters of each line are examined.


def refuse_if_unsupported(file: InputFile) -> None:
    """Raise a `DataError` with the format's name and a way out, if the file's format is not read."""
    lines = [line.strip()[:_MOST_CHARACTERS] for line in file.sample[:200] if line.strip()]
    for known in _KNOWN:
        if lines and re.match(known.first, lines[0]):
            matches = sum(map(bool, map(re.compile(known.line).match, lines)))
            if matches and matches >= known.share * len(lines):
                raise DataError(
                    f"{file.name} is {known.name}, which is not read; {known.way_out}. "
                    f"To read it as plain text, give {setting('format', 'text')}"
                )
