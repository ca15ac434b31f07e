"""Right text stays as it is, and corrections fit in, whatever the script and its rules of case."""

import math
import re
import unicodedata

import pytest

from neuralseq import NeuralseqError, Sentence
from neuralseq.segmentation.segmenter import LearnedSplitter
from neuralseq.spelling.corrector import NoisyChannel
from neuralseq.spelling.counting import count_words
from neuralseq.spelling.language import LanguageModel
from neuralseq.spelling.learning import learn_channel
from neuralseq.spelling.typed import typed as read_token

TURKISH = "Işık çok güzel İyi bir insan bu kitap değil ılık su Irmak istanbul"
ENGLISH = "the first office is a cafe and any thing or anything"
OPTIONS = {
    "lm_weight": 1,
    "as_typed": 0.6,
    "new_word": 1e-6,
    "merger_odds": 1e5,
    "detector_threshold": 0,
    "detector_weight": 0,
    "candidates": 8,
    "threshold": 0,
    "words": [],
    "names_have_capitals": True,
}


def corrector(text, **options):
    words = [word.replace("_", " ") for word in text.split()]
    language = LanguageModel.from_counts(count_words([Sentence(words)]).words, {})
    channel = learn_channel(language, {}, keyboards=["qwerty"], iterations=0)
    return NoisyChannel.assemble(language, channel, None, **OPTIONS | options)


def decomposed(text):
    return unicodedata.normalize("NFD", text)


@pytest.mark.parametrize(
    ("lexicon", "text"),
    [
        (TURKISH, "İstanbul çok güzel"),
        (TURKISH, "Irmak ve ırmak"),
        (TURKISH, "BU KİTAP İYİ DEĞİL ILIK SU"),
        ("die Straße ist groß", "DIE STRASSE IST GROSS"),
        ("ο δρόμος είναι μεγάλος", "Ο ΔΡΟΜΟΣ ΕΙΝΑΙ ΜΕΓΑΛΟΣ"),
        ("học_sinh xinh họ đi", "học sinh đi"),
        (ENGLISH, "the ﬁrst oﬃce is a café"),
        (ENGLISH, decomposed("the café")),
        (ENGLISH, "any\tthing or any\nthing"),
    ],
)
def test_right_text_has_no_corrections(lexicon, text):
    assert corrector(lexicon).predict([text])[0].spans["correction"] == []


@pytest.mark.parametrize(
    ("lexicon", "typed", "meant"),
    [
        (TURKISH, "İnsna iyi", "İnsan iyi"),
        (TURKISH, "Işkı çok güzel", "Işık çok güzel"),
        (TURKISH, "BU KİTPA İYİ", "BU KİTAP İYİ"),
        (TURKISH, decomposed("çok güzle"), decomposed("çok güzel")),
        ("él también está", "él tambíen está", "él también está"),
        (ENGLISH, "Teh ﬁrts ofice", "The first office"),
        (ENGLISH, "any thing", "anything"),
    ],
)
def test_a_correction_is_written_as_the_word_was(lexicon, typed, meant):
    assert corrector(lexicon).predict([typed])[0].corrected == meant


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Mr. Firts is teh cafe", "Mr. Firts is the cafe"),
        ("teh Prof. Firts", "the Prof. Firts"),
        ("teh cafe e.g. Firts or J. Firts", "the cafe e.g. Firts or J. Firts"),
        ("cafe vs. ofice frst.", "cafe vs. office frst."),
        ("The offic. or teh thin., any", "The offic. or the thin., any"),
        ("teh thin' is 'ffice", "the thin' is 'ffice"),
        ("teh thin’", "the thin’"),
        ("'teh thin' cafe'", "'the thin' cafe'"),
        # These are no abbreviations and no apostrophes.
        ("A thign. Teh ofice.", "A thing. The office."),
        ("a thign. any cafe", "a thing. any cafe"),
        ("A thign... or", "A thing... or"),
        ("a 'thign' or ‘teh ofice.’", "a 'thing' or ‘the office.’"),
    ],
)
@pytest.mark.parametrize("split", [str, str.split])
def test_shortened_words_and_the_names_after_them_stay(typed, meant, split):
    assert corrector(f"{ENGLISH} mr prof").predict([split(typed)])[0].corrected == meant


def test_running_text_is_not_split_after_a_title():
    sentences = corrector(f"{ENGLISH} mr").predict("Teh Mr. Firts is a thing. Teh Mr.\n\nTeh cafe.")
    assert [s.corrected for s in sentences] == ["The Mr. Firts is a thing.", "The Mr.", "The cafe."]


def test_with_a_segmenter_no_space_is_added_and_a_moved_edge_is_no_error():
    class Segmenter:
        def words(self, texts):
            return [[match.span() for match in re.finditer("สวยงาม|โรง|เรียน", text)] for text in texts]

    model = corrector("สวย งาม โรง เรียน โรงเรียน")
    model.splitter = LearnedSplitter(Segmenter())
    [sentence] = model.predict(["โรงเรียนสวยงาม"])
    assert (len(sentence), sentence.spans["correction"]) == (3, [])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("threshold", "high"),
        ("threshold", 2),
        ("candidates", 2.5),
        ("candidates", 0),
        ("candidates", 10_000),
        ("lm_weight", math.inf),
        ("merger_odds", math.inf),
        ("detector_threshold", 3),
        ("words", None),
        ("words", "cat"),
        ("words", [1]),
    ],
)
def test_a_wrong_option_is_named(name, value):
    model = corrector(ENGLISH)
    with pytest.raises(NeuralseqError, match=f"expected .*{name}"):
        NoisyChannel.restore(NoisyChannel.with_decoding(model.description, {name: value}), model.weights())


def test_greek_capitals_have_no_accents():
    assert read_token("ΔΡΟΜΣΟ").replaced("δρόμος") == "ΔΡΟΜΟΣ"
    assert read_token("Ειαι").replaced("είναι") == "Είναι"
