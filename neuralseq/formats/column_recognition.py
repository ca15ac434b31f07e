"""Telling a column file from prose."""

from statistics import median

from neuralseq.corpus.partial import is_partial
from neuralseq.corpus.schemes import is_span_tag
from neuralseq.formats.base import FormatMatch, split_words
from neuralseq.formats.column_layout import infer_layout, is_docstart, sample_blocks

# A line of a script without spaces is one long "word", and is a sentence rather than a token.
_TYPICAL_TOKEN_LENGTH = 10


def recognise(head: list[str]) -> FormatMatch:
    if any(map(is_docstart, head)):
        return FormatMatch.CERTAIN
    blocks = sample_blocks(head)
    lines = [line for block in blocks for line in block]
    if not lines:
        return FormatMatch.NO
    layout = infer_layout(head)
    rows = [split_words(line) for line in lines]
    last = [row[-1] for row in rows if len(row) > 1]
    has_sentences = len(lines) > len(blocks) > 1
    is_even = sum(len(row) == layout.width for row in rows) >= 0.75 * len(rows)

    # A bare I or B ends many a line of prose, such as "plan B".
    tagged = sum(is_span_tag(value) and (value == "O" or "-" in value) for value in last)
    partial = sum(map(is_partial, last)) if is_even else 0
    if layout.header or (tagged and 2 * (tagged + partial) >= len(rows)):
        return FormatMatch.CERTAIN
    if layout.separator == "\t":
        # Many more words than fields: whole sentences, each beside an id or a class.
        is_table = sum("\t" in line.strip() for line in lines) > len(lines) / 2  # Prose has the odd tab too.
        is_table = is_table and 3 * sum(map(_ends_in_a_phrase, lines)) < len(lines)
        return (
            FormatMatch.CERTAIN
            if is_table and median(map(len, rows)) <= layout.width + 1
            else FormatMatch.POSSIBLE
        )
    if not is_even or len(rows) == 1:
        return FormatMatch.NO
    if layout.width == 1:
        if median(map(len, lines)) > _TYPICAL_TOKEN_LENGTH:
            return FormatMatch.NO
        return (
            FormatMatch.LIKELY if has_sentences else FormatMatch.POSSIBLE if len(rows) > 2 else FormatMatch.NO
        )
    return FormatMatch.CERTAIN if layout.indexed and has_sentences else _fit_of_labels(rows, has_sentences)


def _ends_in_a_phrase(line: str) -> bool:
    """As after a speaker's name. A lemma has no more words than its token, and a tag is not in lower case."""
    *others, last = line.strip().split("\t")
    is_longest = len(split_words(last)) > max((len(split_words(field)) for field in others), default=1)
    return len(others) == 1 and is_longest and any(map(str.islower, last.split()))


def _fit_of_labels(rows: list[list[str]], has_sentences: bool) -> FormatMatch:
    """Lines with equally many words are columns if their last words look like labels."""
    last = [row[-1] for row in rows if any(map(str.isalnum, row[-1]))]
    recurs = 2 * len(set(last)) <= len(last) and 2 * len(last) >= len(rows)
    are_codes = 2 * sum(map(str.isupper, last)) > len(rows) and not all(row[0].isupper() for row in rows)
    if are_codes:
        return FormatMatch.CERTAIN if recurs or has_sentences or len(rows[0]) == 2 else FormatMatch.LIKELY
    if recurs and has_sentences and all(value[-1].isalnum() for value in last):
        return FormatMatch.CERTAIN if len(rows) >= 50 else FormatMatch.LIKELY
    return FormatMatch.POSSIBLE if len(rows) > 3 or has_sentences else FormatMatch.NO
