import gzip

import pytest

from neuralseq.corpus.limits import Limits
from neuralseq.errors import DataError
from neuralseq.pretraining.text import raw_sentences
from neuralseq.tokenizer.splitter import Splitter


def test_lines_end_sentences_and_blank_lines_and_files_end_documents(tmp_path):
    (folder := tmp_path / "text").mkdir()
    (folder / "1.txt").write_text("\nA title\nIt didn't rain. We left.\n \n\nNo\n", encoding="utf-16")
    (folder / "2.txt.gz").write_bytes(gzip.compress("Un café .\r\n".encode()))
    (folder / "3.conll").write_text("Ada B-PER\nleft O\n", encoding="utf-8")
    sentences = list(raw_sentences(folder, Splitter({"n't"})))
    found = [(" ".join(s.tokens), s.source.line, s.document.removeprefix(f"{folder}/")) for s in sentences]
    assert found == [
        ("A title", 2, "1.txt#1"),
        ("It did n't rain .", 3, "1.txt#1"),
        ("We left .", 3, "1.txt#1"),
        ("No", 6, "1.txt#2"),
        ("Un café .", 1, "2.txt.gz#1"),
        ("Ada left", 1, "3.conll#1"),
    ]
    assert not any(sentence.tags for sentence in sentences)


def test_lines_keep_their_numbers_across_batches(tmp_path):
    (path := tmp_path / "text").write_text("".join(f"line {n}\n" for n in range(1, 600)), encoding="utf-8")
    found = [(int(s.tokens[1]), s.source.line) for s in raw_sentences(path, Splitter())]
    assert found == [(n, n) for n in range(1, 600)]


def test_an_overlong_sentence_is_refused_by_line(tmp_path):
    (path := tmp_path / "text").write_text("a\nb c d\n", encoding="utf-8")
    with pytest.raises(DataError, match="text, line 2: over the limit of 2 tokens"):
        list(raw_sentences(path, Splitter(), limits=Limits(sentence=2)))
