"""Checks against public corpora, which run only where NEURALSEQ_CORPORA names a folder of them."""

import pytest

from neuralseq.formats.io import read, stream, write

pytestmark = pytest.mark.slow

SPLITS = {
    "ud_english_ewt/{}.conllu": (12_544, 2_001, 2_077),
    "ud_thai_tud/{}.conllu": (2_902, 362, 363),
    "ud_vietnamese_vtb/{}.conllu": (1_400, 1_123, 800),
    "ud_indonesian_csui/{}.conllu": (656, None, 374),
    "ud_latin_perseus/{}.conllu": (1_334, None, 939),
    "conll2003/{}.txt": (14_041, 3_250, 3_453),
    "conll2002_es/{}.txt": (8_323, 1_915, 1_517),
    "conll2000/{}.txt": (8_936, None, 2_012),
    "wnut17/{}.conll": (3_394, 1_009, 1_287),
    "ncbi_disease/{}.tsv": (5_424, 923, 940),
    "germeval2014/{}.iob2": (24_000, 2_200, 5_100),
    "germeval2014/original_format/{}.tsv": (None, 2_200, 5_100),
    "thai_nner_sample/{}.json": (71, 63, 68),
}
COUNTS = {
    pattern.format(split): count
    for pattern, counts in SPLITS.items()
    for split, count in zip(("train", "dev", "test"), counts, strict=True)
    if count
} | {"thainer/all.conll": 6_348, "realec_ged/dev.tsv": 4_067}


@pytest.mark.parametrize(("name", "count"), COUNTS.items())
def test_sentence_counts(corpora, name, count):
    assert sum(1 for _ in stream(corpora / name)) == count


@pytest.mark.parametrize("name", [name for name in COUNTS if name.endswith(".conllu")])
def test_treebanks_are_written_back_byte_for_byte(corpora, tmp_path, name):
    write(stream(corpora / name), tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == (corpora / name).read_bytes()


@pytest.mark.parametrize("name", ["train.txt", "test.txt"])
def test_latin1_spanish_is_the_same_as_utf8(corpora, name):
    assert read(corpora / "conll2002_es/latin1" / name) == read(corpora / "conll2002_es" / name)


def test_tis620_thai_is_the_same_as_utf8(corpora, file):
    content = (corpora / "ud_thai_tud/dev.conllu").read_text("utf-8").encode("tis-620", "replace")
    assert read(file(content, "legacy")) == read(file(content.decode("tis-620"), "modern"))
