"""The `parallel` format of slot filling corpora such as ATIS and SNIPS.

Line by line, `seq.in` has the words of each sentence, `seq.out` its tags, and the optional `label` its class.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import ClassVar

from neuralseq.corpus.sentence import BLANKS, DEFAULT_LAYER, LABEL, Sentence, split_words
from neuralseq.errors import DataError
from neuralseq.formats.base import Format, FormatMatch, InputFile, WarningCollector
from neuralseq.formats.tables.column_names import name_columns
from neuralseq.formats.tables.table import WORD, TableSource

_PARTS = ("seq.in", "seq.out", "label")
_NAME = re.compile(r"(.*[._-])?(seq\.in|seq\.out|label)")


@dataclass(frozen=True, slots=True)
class ParallelSource(TableSource):
    """The line of a sentence in the file of words. `layer_files` names the file of each layer."""

    format: ClassVar[str] = "parallel"
    layer_files: Mapping[str, str]


def bundle(path: Path) -> list[Path]:
    """Return the files of words, tags and classes that `path` is one of, or nothing if it is none of them.

    Their names may share a prefix, as in `train.seq.in` and `train.seq.out`.
    """
    name = _NAME.fullmatch(path.name)
    paths = [path.with_name((name[1] or "") + part) for part in _PARTS] if name else []
    found = list(filter(os.path.isfile, paths))
    return found if path in found and found[:2] == paths[:2] else []


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield a sentence with the layer `tag` for each line of the file of words that is not blank."""
    paths = bundle(file.path) if file.path else []
    if not paths and not file.first_lines:
        return
    if not paths:
        raise DataError(f"{file.name}: the parallel format needs the files seq.in and seq.out in one folder")
    others = [file.open(path) for path in paths[1:]]
    lines = islice(zip(file.sample, others[0].sample, strict=False), 200)
    sample = [list(zip(split_words(words), split_words(tags), strict=False)) for words, tags in lines]
    table = name_columns(file, 2, (WORD, DEFAULT_LAYER), sample, warnings)
    layer_files = {LABEL: others[-1].name} | dict.fromkeys(table.layers, others[0].name)
    for first, *rest in zip_longest(file, *(other.numbered_lines() for other in others)):
        number = next(entry[0] for entry in (first, *rest) if entry)
        words, tags, *label = (entry[1].strip(BLANKS) if entry else "" for entry in (first, *rest))
        if not (words or tags or any(label)):
            continue
        for source, value in zip((file, *others), (words, tags, *label), strict=True):
            if not value:
                raise source.error(number, "the line is empty or missing, but not so in the parallel files")
        tokens, values = split_words(words), split_words(tags)
        if len(tokens) != len(values):
            raise others[0].error(number, f"{len(values)} tags for the {len(tokens)} words in {file.name}")
        location = ParallelSource(file.name, number, table, layer_files)
        sentence = table.sentence(zip(tokens, values, strict=True), location, warnings)
        yield replace(sentence, label=label[0]) if label else sentence


FORMAT = Format("parallel", (), lambda _: FormatMatch.NO, read, has_columns=True, bundle=bundle)
