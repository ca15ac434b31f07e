import pytest

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.errors import DataError
from neuralseq.formats.io import read

CLEAN = "Ada NNP B-PER\nleft VBD O\n\nBob NNP B-PER\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", "   "),
        CLEAN.replace(" ", "\t\t"),
        CLEAN.replace(" ", " \t "),
        CLEAN.replace(" ", "\t").replace("\n", "\t\n"),
        CLEAN.replace(" ", "\t", 4),
        "\n\n" + CLEAN.replace("\n\n", "\n \t\n\n\n") + "\n\n",
        "-DOCSTART- -X- O\n\n" + CLEAN.replace("\n\n", "\n-DOCSTART-\n"),
        "# id = 1\n# a remark\n" + CLEAN.replace("\n\n", "\n\n# text = Bob O\n") + "\n# the end of it\n",
    ],
)
def test_untidy_files_give_the_same_sentences(file, caplog, text):
    assert read(file(text)) == read(file(CLEAN))
    assert not caplog.text


@pytest.mark.parametrize("separator", [" ", "\t"])
def test_hashes_are_tokens_and_comments_are_not(file, separator):
    rows = "#|O\n#tag|B-X\na|O\n#|I-Y\n\n".replace("|", separator)
    sentences = read(file(f"# newdoc\n# sent_id = 1\n{rows}# sent_id = 2\n{rows}"))
    assert [s.tokens for s in sentences] == [["#", "#tag", "a", "#"]] * 2


def test_index_column_and_tabbed_comments(file):
    [sentence] = read(file("#\tsource\t[2020]\tx\n1\tAda\tB-PER\tO\n2\t#\tO\tO\n"))
    assert sentence.tokens == ["Ada", "#"]
    assert sentence.tags == {"column3": ["B-PER", "O"], "tag": ["O", "O"]}


def test_numbers_as_tokens_are_no_index(file):
    assert read(file("1\tO\n2\tO\n"))[0].tokens == ["1", "2"]


@pytest.mark.parametrize("separator", [" ", "\t"])
def test_spaces_in_and_as_tokens_do_not_shift_columns(file, separator):
    tokens = ["ไป", " ", "Hà Nội", "a\xa0b", "c\u2028d", "e\x85"]
    [sentence] = read(file("".join(f"{token}{separator}N{separator}O\n" for token in tokens)))
    assert sentence.tokens == tokens
    assert sentence.tags == {"column2": ["N"] * 6, "tag": ["O"] * 6}


@pytest.mark.parametrize("row", ["ran O", "#tag O", "# O", "ran", "ran VBD O extra", "ran\tO", "ran\t\tO"])
def test_a_faulty_row_is_refused_by_line(file, row):
    with pytest.raises(DataError, match=r"data\.txt, line 5: "):
        read(file(f"{CLEAN}{row}\n"))


def test_named_columns(file):
    [sentence] = read(file("x Ada NNP B-PER\n"), columns=["_", "word", "pos", "ner"])
    assert sentence == Sentence(["Ada"], {"pos": ["NNP"], "ner": ["B-PER"]}, {"ner": [Span(0, 1, "PER")]})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["word", "ner"], "the file has 3"),
        (["a", "b", "c"], "must include 'word'"),
        (["word", "word", "a"], "twice"),
    ],
)
def test_names_that_do_not_fit_are_refused(file, columns, message):
    with pytest.raises(DataError, match=message):
        read(file(CLEAN), columns=columns)


def test_a_header_names_the_layers_and_predictions_read_back(file, written, predict):
    [sentence] = read(file("token\ttag\nAda\tN\n"))
    text = written([predict(sentence, tag=["V"])])
    assert text == "token\ttag\tpredicted_tag\nAda\tN\tV\n\n"
    assert read(file(text))[0].tags == {"gold_tag": ["N"], "tag": ["V"]}


def test_written_back_with_everything_kept(file, written):
    text = "-DOCSTART- O\n\n# id = 1\nAda   B-PER\n# so it goes\nleft  O\n\n\nBob O\n\n# the very end\n\n"
    assert written(read(file(text))) == text


def test_a_prediction_is_a_new_last_column(file, written, predict):
    sentences = read(file("-DOCSTART- O\n# id = 1\nAda I-PER\n\nleft O\n"))
    predicted = [predict(sentence, tag=["B-LOC"]) for sentence in sentences]
    assert written(predicted) == "-DOCSTART- O O\n# id = 1\nAda I-PER B-LOC\n\nleft O B-LOC\n\n"


def test_edits_are_written(file, written):
    first, second = read(file(CLEAN))
    first.tokens[0], first.tags["tag"][1] = "Eve", "B-X"
    assert written([first, second]) == "Eve NNP B-PER\nleft VBD B-X\n\nBob NNP B-PER\n\n"


def test_spans_and_trees_become_columns_with_tag_last(file, written):
    sentence = Sentence(["a", "b"], {"tag": ["X", "Y"]}, {"ner": [Span(0, 2, "P")]}, [2, 0], ["dep", "root"])
    text = written([sentence])
    assert text == "a\t2\tdep\tB-P\tX\nb\t0\troot\tI-P\tY\n\n"
    assert read(file(text), columns=["word", "head", "deprel", "ner", "tag"])[0].heads == [2, 0]


def test_partial_tags_are_labels_like_any_other(file):
    [sentence] = read(file("# ?\na ?\nb {B-X,O}\nc B-X\n"))
    assert (sentence.tokens, sentence.tags["tag"]) == (["#", "a", "b", "c"], ["?", "?", "{B-X,O}", "B-X"])


@pytest.mark.parametrize("tag", ["I-X|?", "I-X|", "I-X|_"])
def test_a_faulty_stack_is_no_label_of_a_span(file, caplog, tag):
    assert read(file(f"a\tB-X|B-Y\nb\t{tag}\n"))[0].spans == {}
    assert f"line 2: the tag {tag!r} does not fit" in caplog.text


def test_a_dialogue_with_tabs_is_text(file):
    assert read(file("Ada\thello there\nBob\thi\n"))[0].tokens == ["Ada", "hello", "there"]
