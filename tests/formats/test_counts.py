import pytest

from neuralseq.errors import DataError
from neuralseq.formats.counts import is_counts, read_counts, read_words


@pytest.mark.parametrize(
    "text",
    [
        "the 23\n, 12\nof 5",
        "     23 the\n     12 ,\n      5 of\n",
        "\ufeffword\tcount\r\nthe\t23\r\n,\t1.2e1\r\n\r\nof\t5\t\r\n",
        'Words of 2020,\n\nword,frequency\nthe,23\n",",12\n,\n"of","5"\n',
        "sep=;\nWort;Anzahl\nthe;23\n,;12\nof;5\n",
    ],
)
def test_every_layout_gives_the_same_counts(file, text):
    path = str(file(text))
    assert is_counts(path)
    assert read_counts(path, 1) == {("the",): 23, (",",): 12, ("of",): 5}


@pytest.mark.parametrize("text", ["of the 3\n", "of the\t3\n", "of\tthe\t3\n", "of,the,3\n", "3 of the\n"])
def test_bigrams(file, text):
    assert read_counts(str(file(text)), 2) == {("of", "the"): 3}


@pytest.mark.parametrize(
    "first",
    [
        "the 1,234",
        "the\t1,234",
        "the\t1 234",
        "the\t1.234",
        "the\t1.234.567",
        "the\t-3",
        "1\tthe\t9",
        "the\t1e999",
    ],
)
def test_a_doubtful_row_is_refused_and_not_taken_for_a_heading(file, first):
    path = str(file(first + "\n" + ("of\t12\n" if "\t" in first else "of 12\n")))
    assert is_counts(path)
    with pytest.raises(DataError, match="line 1: "):
        read_counts(path, 1)


@pytest.mark.parametrize(
    "text", ["Chapter 1\nIt was late.\n", "I like it\t1\nSo do I\t0\n", "1\tAda\n2\tleft\n3\tus\n", ""]
)
def test_text_with_numbers_is_no_list_of_counts(file, text):
    assert not is_counts(str(file(text)))


@pytest.mark.parametrize(
    "text", ["Ada\n\n\ufeffNew York \n", "Ada\t3\nNew York\t2\n", "word,count\nAda,3\nNew York,2\n"]
)
def test_words(file, text):
    assert read_words(str(file(text))) == ["Ada", "New York"]
