import gzip
import tracemalloc

import numpy as np
import pytest

from neuralseq.errors import DataError
from neuralseq.formats.vectors import read_vectors

WORDS = ["the", "café", "42"]
VECTORS = np.array([[0.5, -1, 2e-3], [0, 0.25, 3], [-0.1, 7, 8]], dtype=np.float32)
TEXT = "the 0.5 -1 2e-3\ncafé 0 .25 3.\n42 -0.1 +7 8\n"


def binary(words=WORDS, vectors=VECTORS, *, count=None, end=b"\n"):
    rows = (
        f"{word} ".encode() + row.astype("<f4").tobytes() + end
        for word, row in zip(words, vectors, strict=True)
    )
    return f"{count or len(words)} {vectors.shape[1]}\n".encode() + b"".join(rows)


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "vectors"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_vectors(path)

    return read


FORMS = {
    "glove": TEXT,
    "word2vec": "3 3\n" + TEXT,
    "fasttext": "3 3\n" + TEXT.replace("\n", " \n"),
    "crlf": ("3 3\n" + TEXT).replace("\n", "\r\n"),
    "cr": ("3 3\n" + TEXT).replace("\n", "\r"),
    "bom": "\ufeff3 3\n" + TEXT,
    "utf-16": ("3 3\n" + TEXT).encode("utf-16"),
    "tabs": TEXT.replace(" ", "\t"),
    "aligned": " " + TEXT.replace(" ", "   "),
    "blank lines": "\n" + TEXT.replace("\n", "\n \n"),
    "no final newline": TEXT.rstrip(),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "binary": binary(),
    "binary without newlines": binary(end=b""),
    "gzipped binary": gzip.compress(binary(), mtime=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_vectors(read, form):
    words, vectors = read(FORMS[form])
    assert words == WORDS
    np.testing.assert_array_equal(vectors, VECTORS, strict=True)
    assert vectors.flags.writeable


@pytest.mark.parametrize(
    "word", [". . .", "new york", "1\xa01/2", "\xa0", "\x85", "a\u2028b", " ", "#", '"', "nan", "7"]
)
def test_unusual_words(read, word):
    words, vectors = read(f"{word} 1 2\nb 3 4\n")
    assert (words, vectors.tolist()) == ([word, "b"], [[1, 2], [3, 4]])


def test_a_tab_sets_off_a_word_that_ends_in_a_number(read):
    words, vectors = read("route 66\t1 2\nb\t3 4\n")
    assert (words, vectors.tolist()) == (["route 66", "b"], [[1, 2], [3, 4]])


def test_binary_numbers_may_hold_the_bytes_of_separators(read):
    vectors = np.frombuffer(b"\n \n 1\n\r?" * 3, dtype="<f4").reshape(3, 2).copy()
    vectors[2, 1] = 0.1
    words, found = read(binary(vectors=vectors))
    assert words == WORDS
    np.testing.assert_array_equal(found, vectors)


def test_a_repeated_word_keeps_its_first_vector(read, caplog):
    words, vectors = read("4 2\na 1 2\nb 3 4\na 5 6\na 7 8\n")
    assert (words, vectors.tolist()) == (["a", "b"], [[1, 2], [3, 4]])
    assert "left out 2" in caplog.text


def test_a_file_of_several_blocks(read):
    words = [f"w{row}" for row in range(9000)]
    vectors = np.arange(18000, dtype=np.float32).reshape(-1, 2)
    text = "".join(f"{word} {x} {y}\n" for word, (x, y) in zip(words, vectors.tolist(), strict=True))
    for content in (text, binary(words, vectors)):
        found_words, found = read(content)
        assert found_words == words
        np.testing.assert_array_equal(found, vectors)
    with pytest.raises(DataError, match="line 9001: 'x'"):
        read(text + "last 1 x\n")


REFUSED = [
    (TEXT + "cut 1 2", "line 4: expected a word and 3 numbers, found 2"),
    (TEXT + "long 1 2 3 4\n", "line 4: expected a word and 3 numbers, found 4"),
    ("short 1 2\n" + TEXT, "line 1: expected a word and 3 numbers, found 2"),
    ("3 4\n" + TEXT, "line 2: expected a word and 4 numbers, found 3"),
    ("a 1 x 3\n" + TEXT, "line 1: 'x' is not a finite number"),
    ("4 3\na 1 x 3\n" + TEXT, "line 2: 'x' is not a finite number"),
    (TEXT + "\na 1 2,5 3\n", "line 5: '2,5' is not a finite number"),
    (TEXT + "a 1 NaN 3\n", "line 4: 'NaN' is not a finite number"),
    (TEXT + "a 1 1e39 3\n", "line 4: '1e39' is not a finite number"),
    ("4 3\n" + TEXT, "line 1: the header declares 4 vectors, but the file holds 3"),
    ("2 3\n" + TEXT, "line 1: the header declares 2 vectors, but the file holds 3"),
    ("just some words\n", "line 1: expected a word and then numbers"),
    ("\n", "holds no vectors"),
    (binary()[:-5], "vector 3: the file is cut short"),
    (binary(count=4), "line 1: the header declares 4 vectors, but the file holds 3"),
    (binary(vectors=VECTORS * np.array([[1], [np.nan], [1]])), "vector 2: 'café' has a value that is not"),
    (gzip.compress(TEXT.encode(), mtime=0)[:-12], "gzip"),
    (b"\xba\x16\x4f\x2f\x0c\x00\x00\x00", "fastText model is cut short"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_bad_file_is_refused_by_line(read, content, message):
    with pytest.raises(DataError, match=f"vectors.*{message}"):
        read(content)


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(DataError, match="is a pipe"):
        read_vectors("-")
    with pytest.raises(DataError, match="absent"):
        read_vectors(tmp_path / "absent")


@pytest.mark.parametrize("form", ["text", "binary"])
def test_a_budget_keeps_the_first_words_and_the_wanted_ones_in_bounded_memory(tmp_path, form):
    words = [f"w{n}" for n in range(8000)]
    vectors = np.arange(8000, dtype=np.float32)[:, None].repeat(192, axis=1)
    text = "".join(f"w{n}{f' {n}' * 192}\n" for n in range(8000))
    (path := tmp_path / "vectors").write_bytes(text.encode() if form == "text" else binary(words, vectors))
    tracemalloc.start()
    try:
        kept, found = read_vectors(path, megabytes=0.0041, wanted={"w3", "w7999", "w5000", "absent"})
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    rows = [*range(10), 5000, 7999]  # A word and its vector count as 400 bytes.
    assert kept == [words[row] for row in rows]
    np.testing.assert_array_equal(found, vectors[rows])
    assert peak < vectors.nbytes / 3


def test_a_row_of_the_wrong_length_is_refused_even_beyond_the_budget(tmp_path):
    (path := tmp_path / "vectors").write_text(TEXT + "short 1 2\n", encoding="utf-8")
    with pytest.raises(DataError, match="line 4: expected a word and 3 numbers"):
        read_vectors(path, megabytes=0)
