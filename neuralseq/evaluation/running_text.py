"""The raw text of a labelled corpus, as the input of a model that finds its own sentences and tokens."""

from collections.abc import Iterable

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.formats.conllu import ConlluSource, starts_paragraph, token_id
from neuralseq.formats.offsets import with_offsets
from neuralseq.formats.surface import surface_tokens


def running_text(sentences: Iterable[Sentence]) -> str:
    """Join the raw text of `sentences`, as the CoNLL 2018 shared task did for its input.

    A blank line comes before a new document or `# newpar`. Other sentences are separated by a space, unless
    the earlier one ends with `SpaceAfter=No`. A sentence with no known text has spaces between its tokens.
    """
    pieces: list[str] = []
    previous = None
    for sentence in filter(None, sentences):
        if previous is not None:
            pieces.append(_separator(previous, sentence))
        pieces.append(with_offsets(sentence).text_of(Span(0, len(sentence), "")))
        previous = sentence
    return "".join(pieces)


def _separator(before: Sentence, after: Sentence) -> str:
    """Return the text between two consecutive sentences."""
    if starts_paragraph(after) or before.document != after.document:
        return "\n\n"
    if isinstance(before.source, ConlluSource):
        return "" if token_id(surface_tokens(before)[-1]) in before.source.unspaced else " "
    return "" if before.offsets and after.offsets and before.offsets[-1][1] == after.offsets[0][0] else " "
