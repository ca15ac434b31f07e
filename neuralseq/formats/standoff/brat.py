"""The `brat` format: a text in a `.txt` file, and its annotations in an `.ann` file with the same name."""

import os
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import ClassVar, NamedTuple

from neuralseq.corpus.limits import UNLIMITED
from neuralseq.corpus.schemes import is_span_tag, read_spans
from neuralseq.corpus.sentence import DEFAULT_LAYER, FileSource, Sentence, Source, extent
from neuralseq.errors import DataError
from neuralseq.formats.base import (
    Format,
    FormatMatch,
    InputFile,
    WarningCollector,
    offsets_match,
    without_stale_text,
)
from neuralseq.formats.lines import read_text
from neuralseq.formats.offsets import with_offsets
from neuralseq.formats.standoff.aligner import Aligner
from neuralseq.formats.standoff.spans import MarkedText, Offsets, RawSpan, span_error, utf16_offsets
from neuralseq.formats.writing import main_layer, nonempty, unwritable_error, warn_dropped

_TEXT_BOUND = re.compile(r"(T\S*)\s+([^\t]+?) +(\d{1,18} \d{1,18}(?:; ?\d{1,18} \d{1,18})*+)(?:\s+(.*))?")
_OTHER = re.compile(r"([REAMN#]\S*|\*) *\t *(\S[^\t]*)(?:\t.*)?")
_KINDS = {"R": "relations", "*": "relations", "E": "events", "N": "normalisations", "#": "notes"}
_LINE_END = re.compile(r"\r\n?|\n")
_WITHIN_A_LINE = re.compile(r"\S(?:[^\r\n]*\S)?")
_WINDOWS_DEVICE = re.compile(r"^(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\.|$)", re.IGNORECASE)

_Key = tuple[int, int, str]
"""The start, the end and the label of a span, with offsets in code points."""


class _Annotation(NamedTuple):
    """A line of an `.ann` file. A text-bound annotation has `spans`, and any other has `refers_to`."""

    identifier: str
    line: str
    spans: tuple[_Key, ...] = ()
    refers_to: tuple[str, ...] = ()


@dataclass
class _Document:
    """The text and the annotations of a pair of files, which are kept for writing them back."""

    text: str
    annotations: list[_Annotation]
    is_utf16: bool = False


@dataclass(frozen=True, slots=True)
class BratSource(FileSource):
    """The location of a sentence in the text file of a brat document."""

    format: ClassVar[str] = "brat"
    document: _Document


def recognise(sample: list[str]) -> FormatMatch:
    """Return `CERTAIN` if the lines are annotations, and at least one of them marks a span."""
    lines = [line.strip()[:1000] for line in sample[:50] if line.strip()]
    bound = [line for line in lines if re.match(r"T\d+\t", line) and _TEXT_BOUND.fullmatch(line)]
    is_brat = bound and all(line in bound or _OTHER.fullmatch(line) for line in lines)
    return FormatMatch.CERTAIN if is_brat else FormatMatch.NO


def bundle(path: Path) -> tuple[Path, ...]:
    """Return the `.ann` and the `.txt` file of a document, given either of them, if both exist."""
    pair = (_beside(path, ".ann"), _beside(path, ".txt"))
    return pair if path in pair and all(map(os.path.isfile, pair)) else ()


def _beside(path: Path, extension: str) -> Path:
    """Return the file that differs from `path` in its extension, which may be gzipped or in upper case."""
    stem = Path(path.name.removesuffix(".gz")).stem
    names = [path.with_name(stem + ending) for ending in (extension, extension.upper(), f"{extension}.gz")]
    return path if path in names else next(filter(os.path.isfile, names), names[0])


# Reading


def read(file: InputFile, warnings: WarningCollector) -> Iterator[Sentence]:
    """Yield the sentences of a document, with its text-bound annotations as the spans of the layer `tag`."""
    lines = [(number, line.strip()) for number, line in file if line.strip()]
    text_path = file.path and _beside(file.path, ".txt")
    if text_path is None or text_path == file.path or not text_path.is_file():
        if not lines:
            return
        raise DataError(f"{file.name}: brat annotations need their text, in a .txt file with the same name")
    parsed = [_parse(line, Source(file.name, number), warnings) for number, line in lines]
    text = read_text(str(text_path), file.encoding, file.limits)
    text = _text_as_annotated(text, [raw for _, fragments in parsed for raw in fragments])
    grouped = [_join_fragments(fragments, text, warnings) for _, fragments in parsed]
    marked = MarkedText(
        text, {DEFAULT_LAYER: [raw for group in grouped for raw in group]}, Source(file.name, 1)
    )
    document, line_starts = _Document(text, []), [0, *(end.end() for end in _LINE_END.finditer(text))]
    name = str(text_path)
    found = Aligner(file, warnings).sentences(
        marked, lambda at: BratSource(name, bisect_right(line_starts, at), document)
    )
    sentences = list(found)
    checked = ((raw.start, raw.end, raw.label) for raw in marked.all_spans())
    for (annotation, _), group in zip(parsed, grouped, strict=True):
        document.annotations.append(annotation._replace(spans=tuple(next(checked) for _ in group)))
    document.is_utf16 = marked.is_utf16
    for sentence in sentences:
        sentence.document = file.name
        yield sentence


def _parse(line: str, source: Source, warnings: WarningCollector) -> tuple[_Annotation, list[RawSpan]]:
    """Return the annotation on a line, and its fragments if it is text-bound."""
    if bound := _TEXT_BOUND.fullmatch(line):
        identifier, label, offsets, stated = bound.groups()
        fragments, used = [], 0
        for start, end in (map(int, pair.split()) for pair in offsets.split(";")):
            # The stated text is that of the fragments, joined by spaces.
            text = stated[used : used + end - start] if stated and ";" in offsets else stated
            fragments.append(RawSpan(start, end, label, text, source=source))
            used += end - start + 1
        if stated and len(stated) != used - 1 and ";" in offsets:
            fragments = [replace(raw, text=None) for raw in fragments]
        return _Annotation(identifier, line), fragments
    if other := _OTHER.fullmatch(line):
        kind = _KINDS.get(line[0], "attributes")
        warnings.add(
            str(source), f"{kind} are not read as a layer; only output in the brat format keeps them"
        )
        words = other[2].split()
        arguments = words if line[0] == "E" else words[1:] if line[0] in "R*" else words[1:2]
        return _Annotation(other[1], line, refers_to=tuple(word.rpartition(":")[2] for word in arguments)), []
    raise DataError(f"{source}: expected an annotation such as 'T1<tab>PER 0 4<tab>Mira', found {line!r:.80}")


def _text_as_annotated(text: str, fragments: list[RawSpan]) -> str:
    """Return the text with the line ends and the byte-order mark under which all the spans fit, if any.

    Offsets count these characters, and editors and version control change them after annotation.
    """
    if not any(span_error(raw, text) for raw in fragments):
        return text
    forms = [text, _LINE_END.sub("\n", text), _LINE_END.sub("\r\n", text)]
    forms += [f"\ufeff{form}" for form in forms]
    fitting = (form for form in forms if not any(span_error(raw, form) for raw in fragments))
    return next(fitting, text)


def _join_fragments(fragments: list[RawSpan], text: str, warnings: WarningCollector) -> list[RawSpan]:
    """Return the spans of one annotation. Fragments with only whitespace between them make one span."""
    spans: list[RawSpan] = []
    for raw in sorted(fragments, key=lambda raw: raw.start):
        if spans and not text[spans[-1].end : raw.start].strip():
            last = spans.pop()
            stated = last.text and raw.text and last.text + text[last.end : raw.start] + raw.text
            raw = replace(last, end=max(last.end, raw.end), text=stated)
        spans.append(raw)
    if len(spans) > 1:
        warnings.add(str(spans[0].source), "a discontinuous span is read as one span for each of its parts")
    return spans


# Writing


def write_files(sentences: Iterable[Sentence], path: Path, warnings: WarningCollector) -> dict[Path, str]:
    """Return the contents of the `.txt` and `.ann` files for the sentences.

    If `path` ends in `.ann`, all the sentences are one document. Otherwise it is a folder, which gets a pair
    of files for each document. A text file that is there already and holds the sentences is left as it is.
    """
    documents: dict[str | None, list[Sentence]] = {}
    is_one = path.suffix.lower() == ".ann"
    if not is_one and (path.is_file() or (path.suffix and not path.is_dir())):
        raise DataError(f"{path}: brat is written to a folder, or to a file that ends in .ann")
    for _, sentence in nonempty(sentences, warnings, "brat"):
        located = with_offsets(without_stale_text(sentence))
        documents.setdefault(None if is_one else sentence.document, []).append(located)
    files: dict[Path, str] = {}
    taken: set[str] = set()
    for name, group in documents.items():
        target = path if is_one else _free_path(path, name, taken)
        taken.add(target.name.casefold())
        text_path = target.with_suffix(".txt")
        existing = read_text(str(text_path), None, UNLIMITED) if text_path.is_file() else None
        document, shifts = _document_of(group, existing)
        if document.text != existing:
            if existing is not None and not target.is_file():
                raise DataError(f"{text_path} has another text, which writing {target.name} would replace")
            files[text_path] = document.text
        files[target] = _annotations(document, _spans_to_write(group, shifts, warnings), target, warnings)
    return files


def _free_path(folder: Path, document: str | None, taken: set[str]) -> Path:
    """Return an `.ann` file in the folder that is named after the document, and that is not yet `taken`.

    The name is one that every system allows. Windows and macOS ignore case, so `taken` is case-folded.
    """
    name = re.sub(r"\.(ann|txt)(\.gz)?$", "", Path(document or "").name, flags=re.IGNORECASE)
    stem = re.sub(r"[^\w .-]", "_", name).lstrip(".")[:60] or "document"
    stem = _WINDOWS_DEVICE.sub(r"_\g<0>", stem)
    paths = (folder / f"{stem}{f'-{number}' if number > 1 else ''}.ann" for number in count(1))
    return next(path for path in paths if path.name.casefold() not in taken)


def _document_of(sentences: list[Sentence], existing: str | None) -> tuple[_Document, list[int]]:
    """Return the document to write, and for each sentence how far its offsets move in that document.

    It is the document that the sentences were read from, or else the `existing` text, if their offsets fit.
    Otherwise it has one sentence on each line. Every sentence must have text and offsets.
    """
    sources = [sentence.source for sentence in sentences]
    own_words = [word for sentence in sentences for word in (sentence.text or "").split()]
    is_same = existing is not None and "".join(existing.split()) == "".join(own_words)
    candidates = [_Document(existing or "", [])] if is_same else []
    if isinstance(first := sources[0], BratSource) and all(s and s.name == first.name for s in sources):
        candidates.insert(0, first.document)
    if len({sentence.text_start for sentence in sentences}) == len(sentences):
        for document in candidates:
            if all(_is_in(document.text, sentence) for sentence in sentences):
                return document, [0] * len(sentences)
    shifts, size = [], 0
    for sentence in sentences:
        shifts.append(size - sentence.text_start)
        size += len(sentence.text or "") + 1
    return _Document("".join(f"{sentence.text}\n" for sentence in sentences), []), shifts


def _is_in(text: str, sentence: Sentence) -> bool:
    """Return whether the offsets of a sentence select its tokens from the text of a whole document."""
    return offsets_match(replace(sentence, text=text, text_start=0))


def _spans_to_write(sentences: list[Sentence], shifts: list[int], warnings: WarningCollector) -> list[_Key]:
    """Return the character spans of one layer of each sentence: a predicted one, `tag` or the last."""
    keys = []
    for sentence, shift in zip(sentences, shifts, strict=True):
        layers = {
            name: read_spans(tags) for name, tags in sentence.tags.items() if all(map(is_span_tag, tags))
        }
        layers |= sentence.spans
        spans, offsets = layers.get(main_layer(sentence, layers), []), sentence.offsets or []
        warn_dropped(sentence, [n for n in sentence.layers if layers.get(n) != spans], warnings, "brat")
        for span in spans:
            start, end = extent(offsets, span.start, span.end)
            if span.label.split() != [span.label] or not sentence.text_of(span).strip():
                raise unwritable_error(span.label, sentence, span.start, "brat")
            keys.append((start + shift, end + shift, span.label))
    return keys


def _annotations(document: _Document, spans: list[_Key], path: Path, warnings: WarningCollector) -> str:
    """Return the text of an `.ann` file that has these spans.

    An original line is kept if its spans are still there, or if everything that it refers to is kept.
    """
    wanted = set(spans)
    kept = [annotation for annotation in document.annotations if wanted.issuperset(annotation.spans)]
    while True:
        identifiers = {annotation.identifier for annotation in kept}
        orphans = {annotation for annotation in kept if not identifiers.issuperset(annotation.refers_to)}
        if not orphans:
            break
        kept = [annotation for annotation in kept if annotation not in orphans]
        for _ in orphans:
            warnings.add(
                str(path), "a relation, event, attribute or note is left out, as its span has changed"
            )
    lines = [annotation.line for annotation in kept]
    used = {annotation.identifier for annotation in document.annotations}
    free = (f"T{number}" for number in count(1) if f"T{number}" not in used)
    text = document.text
    units = utf16_offsets(text) if document.is_utf16 else range(len(text) + 1)
    new = wanted.difference(*(annotation.spans for annotation in kept))
    for start, end, label in sorted(new, key=lambda span: (span[0], -span[1], span[2])):
        # A span is written in fragments if it has line ends, which the line of an annotation cannot hold.
        fragments: Offsets = [match.span() for match in _WITHIN_A_LINE.finditer(text, start, end)]
        offsets = ";".join(f"{units[a]} {units[b]}" for a, b in fragments)
        lines.append(f"{next(free)}\t{label} {offsets}\t{' '.join(text[a:b] for a, b in fragments)}")
    return "".join(f"{line}\n" for line in lines)


FORMAT = Format("brat", (".ann",), recognise, read, bundle=bundle, write_files=write_files)
