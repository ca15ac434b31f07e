"""The `spacy` format: a DocBin, in which spaCy keeps its training data. It needs the extra `spacy`.

This module does not import spaCy, and the others do. The spaCy component uses the first three of them too.

| Module               | What it does                                                             |
|----------------------|--------------------------------------------------------------------------|
| `segments`           | Aligns the tokens of a Doc with sentences, and makes a Doc from raw text |
| `attributes`         | Chooses the attribute of a Doc that holds each layer                     |
| `annotations`        | Copies one layer from a Doc to its sentences, or back                    |
| `reading`, `writing` | Read and write the file                                                  |
"""

from collections.abc import Iterable, Iterator

from neuralseq.corpus.sentence import Sentence
from neuralseq.extras import needs_extra
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector

_ZLIB = b"\x78\x9c"


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield the sentences of each Doc in a DocBin."""
    with needs_extra("spacy", f"reading {file.name} in the spacy format"):
        from neuralseq.formats.spacy.reading import read_docbin
    yield from read_docbin(file, warnings)


def write(sentences: Iterable[Sentence], warnings: WarningCollector) -> Iterator[bytes]:
    """Yield the bytes of a DocBin that holds the sentences."""
    with needs_extra("spacy", "writing the spacy format"):
        from neuralseq.formats.spacy.writing import docbin_of
    yield docbin_of(sentences, warnings).to_bytes()


FORMAT = Format(
    "spacy",
    (".spacy",),
    lambda _: FormatMatch.NO,
    read,
    write,  # type: ignore[arg-type]
    signatures=(_ZLIB,),
)
