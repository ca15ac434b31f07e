import random
from itertools import pairwise, product

import pytest
from seqeval import scheme as strict
from seqeval.metrics.sequence_labeling import get_entities

from neuralseq.corpus.schemes import BILOU, BIO, BIOES, IO, IOB1, SCHEMES, Scheme, detect_scheme, read_spans
from neuralseq.corpus.span import Span
from neuralseq.errors import ConfigError

LABELS = ["PER", "creative-work"]
every_scheme = pytest.mark.parametrize("scheme", SCHEMES.values(), ids=list(SCHEMES))


def random_sequences(scheme):
    generator = random.Random(0)
    return [generator.choices(scheme.tags(LABELS), k=generator.randint(1, 8)) for _ in range(500)]


def segmentations(length, start=0):
    """Every set of spans that do not overlap."""
    if start == length:
        yield []
        return
    yield from segmentations(length, start + 1)
    for end, label in product(range(start + 1, length + 1), LABELS):
        for rest in segmentations(length, end):
            yield [Span(start, end, label), *rest]


@pytest.mark.parametrize("scheme", [IO, IOB1, BIO, BIOES], ids=lambda scheme: scheme.name)
def test_spans_agree_with_seqeval_in_its_default_mode(scheme):
    for tags in random_sequences(scheme):
        assert read_spans(tags) == [Span(start, last + 1, label) for label, start, last in get_entities(tags)]


@pytest.mark.parametrize(
    ("scheme", "theirs"), [(BIO, strict.IOB2), (BIOES, strict.IOBES), (BILOU, strict.BILOU)]
)
def test_spans_agree_with_seqeval_in_strict_mode(scheme, theirs):
    for tags in random_sequences(scheme):
        expected = [Span(e.start, e.end, e.tag) for e in strict.Tokens(tags, theirs).entities]
        assert scheme.read_strictly(tags) == expected


@every_scheme
def test_allows_exactly_the_sequences_that_spans_are_written_as(scheme):
    for length in range(1, 5):
        proper = {tuple(scheme.write(spans, length)) for spans in segmentations(length)}
        allowed = {
            tags
            for tags in product(scheme.tags(LABELS), repeat=length)
            if all(scheme.allows(*pair) for pair in pairwise(["O", *tags, "O"]))
        }
        assert allowed == proper


@pytest.mark.parametrize("name", sorted(SCHEMES.keys() - {"io"}))
def test_written_spans_read_back(name):
    for spans in segmentations(4):
        tags = SCHEMES[name].write(spans, 4)
        assert read_spans(tags) == SCHEMES[name].read_strictly(tags) == spans


@every_scheme
def test_detects_the_scheme(scheme):
    assert detect_scheme(scheme.write(spans, 4) for spans in segmentations(4)) is scheme


def test_parts_of_speech_that_look_like_span_tags_have_no_scheme():
    assert detect_scheme([["S-N", "B-V", "NN"]]) is None


def test_crossing_spans_cannot_be_tags():
    with pytest.raises(ValueError, match="neither is inside the other"):
        BIO.write([Span(0, 2, "A"), Span(1, 3, "B")], 3)


@pytest.mark.parametrize("name", ["bio", "iob1", "bioes", "bilou"])
def test_nested_spans_read_back_from_stacked_tags(name):
    generator = random.Random(0)

    def nest(start, end, depth):
        while depth and start < end:
            stop = generator.randint(start + 1, end)
            if generator.random() < 0.6:
                yield Span(start, stop, generator.choice("AB"))
                yield from nest(start, stop, depth - 1)
            start = stop

    for _ in range(200):
        spans = list(nest(0, 8, 4))
        tags = Scheme.named(name).write(spans, 8)
        assert read_spans(tags) == Scheme.named(name).read_strictly(tags) == spans


def test_unknown_scheme_names_the_nearest():
    with pytest.raises(ConfigError, match="did you mean 'bioes'"):
        Scheme.named("bioe")
