import shutil
import subprocess
import sys
from pathlib import Path

import datasets
import pytest
from datasets import ClassLabel, Dataset, DatasetDict, Features, List, Value
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from neuralseq.config import DataConfig
from neuralseq.corpus.limits import Limits
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.errors import ConfigError, DataError
from neuralseq.formats.huggingface import is_dataset, read_dataset
from neuralseq.formats.splits import load_splits

ROOT = Path(__file__).parents[2]
STRINGS = List(Value("string"))
ADA = Sentence(["Ada", "left"], {"tag": ["B-PER", "O"]}, {"tag": [Span(0, 1, "PER")]})


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    for name in ("HF_HUB_OFFLINE", "HF_DATASETS_OFFLINE"):
        monkeypatch.setenv(name, "1")
        monkeypatch.setattr(datasets.config, name, True)
    monkeypatch.setenv("HF_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(datasets.config, "HF_DATASETS_CACHE", tmp_path / "cache")
    monkeypatch.setattr(datasets, "load_dataset", lambda *args, **kwargs: pytest.fail("asked the hub"))


@pytest.fixture
def read(tmp_path):
    def read(table, columns=None):
        dataset = Dataset.from_dict(table) if isinstance(table, dict) else table
        dataset.to_parquet(tmp_path / "rows.parquet")
        return read_dataset(tmp_path / "rows.parquet", None, columns=columns)

    return read


def labels(names):
    return List(ClassLabel(names=names.split()))


def one_row(**columns):
    """Return a dataset of one row. Each keyword is a column, given as (feature, value)."""
    features = Features({name: feature for name, (feature, _) in columns.items()})
    return Dataset.from_dict({name: [value] for name, (_, value) in columns.items()}, features)


def ner(name="Ada", tags=(1, 0)):
    return one_row(
        id=(Value("string"), "0"), tokens=(STRINGS, [name, "left"]), ner_tags=(labels("O B-PER"), tags)
    )


def configured(config, dataset, splits, tmp_path):
    """Read the one sentence of a local dataset through a data config, which must name exactly `splits`."""
    DatasetDict(dict.fromkeys(splits, dataset)).save_to_disk(tmp_path / "copy")
    (tmp_path / "conf/data").mkdir(parents=True)
    shutil.copy(ROOT / f"conf/data/{config}.yaml", tmp_path / "conf/data")
    (tmp_path / "conf/data/files.yaml").write_text("{name: null, revision: null, columns: null}")
    with initialize_config_dir(str(tmp_path / "conf"), version_base=None):
        data = compose(overrides=[f"+data={config}", f"data.dataset='{tmp_path / 'copy'}'"]).data
    assert [data.train, data.dev, data.test] == splits
    [sentence] = read_dataset(
        data.dataset, data.dev, name=data.name, revision=data.revision, columns=data.columns
    )
    return sentence


def test_the_conll2003_config(tmp_path):
    dataset = one_row(
        id=(Value("string"), "0"),
        tokens=(STRINGS, ["Ada", "left"]),
        pos_tags=(labels("NNP VBD"), [0, 1]),
        chunk_tags=(labels("O B-NP B-VP"), [1, 2]),
        ner_tags=(labels("O B-PER I-PER"), [1, 0]),
    )
    sentence = configured("conll2003", dataset, ["train", "validation", "test"], tmp_path)
    assert sentence.tags == {"pos": ["NNP", "VBD"], "chunk": ["B-NP", "B-VP"], "tag": ["B-PER", "O"]}
    assert sentence.spans == {"chunk": [Span(0, 1, "NP"), Span(1, 2, "VP")], "tag": [Span(0, 1, "PER")]}
    assert sentence.place == f"{tmp_path / 'copy'}, split validation, row 0"


def test_the_wnut17_config(tmp_path):
    dataset = one_row(
        id=(Value("string"), "0"),
        tokens=(STRINGS, ["#np", "Blue", "Kettle"]),
        ner_tags=(labels("O B-creative-work I-creative-work"), [0, 1, 2]),
    )
    sentence = configured("wnut17", dataset, ["train", "validation", "test"], tmp_path)
    assert sentence.spans == {"tag": [Span(1, 3, "creative-work")]}


UD_COPIES = {
    "words only": {
        "tokens": (STRINGS, ["Do", "n't", "go"]),
        "upos": (STRINGS, ["AUX", "PART", "VERB"]),
        "xpos": (STRINGS, ["VB", None, "VB"]),
        "head": (List(Value("int32")), [3, 3, 0]),
        "deprel": (STRINGS, ["aux", "advmod", "root"]),
        "comments": (STRINGS, ["text = Don't go"]),
        "mwt": (List({"id": Value("string"), "form": Value("string")}), [{"id": "1-2", "form": "Don't"}]),
    },
    "a range and an empty node": {
        "tokens": (STRINGS, ["Don't", "Do", "n't", "go", "go"]),
        "upos": (labels("_ AUX PART VERB"), [0, 1, 2, 3, 3]),
        "xpos": (STRINGS, [None, "VB", None, "VB", "VB"]),
        "head": (STRINGS, ["None", "3", "3", "0", "_"]),
        "deprel": (STRINGS, ["_", "aux", "advmod", "root", "_"]),
    },
}


@pytest.mark.parametrize("copy", UD_COPIES)
def test_the_ud_config(tmp_path, read, copy):
    dataset = one_row(**UD_COPIES[copy])
    words, upos = ["Do", "n't", "go"], {"upos": ["AUX", "PART", "VERB"]}
    expected = Sentence(words, upos | {"xpos": ["VB", "_", "VB"]}, {}, [3, 3, 0], ["aux", "advmod", "root"])
    assert configured("ud", dataset, ["train", "dev", "test"], tmp_path) == expected
    assert read(dataset) == [expected]
    assert read(dataset, {"upos": "upos"}) == [Sentence(words, upos)]


def test_a_sentence_with_no_heads_keeps_its_words(read):
    table = {"words": [["a", "b"]], "xpos": [[None, None]], "head": [["_", "_"]], "deprel": [["_", "_"]]}
    assert read(table) == [Sentence(["a", "b"])]


def test_empty_rows_and_document_marks_are_skipped(read):
    [sentence] = read({"tokens": [[], ["-DOCSTART-"], ["Ada", "left"]], "tags": [[], ["O"], ["B-PER", "O"]]})
    assert sentence == ADA
    assert sentence.place.endswith("rows.parquet, row 2")


def test_integers_with_no_names(read, caplog):
    assert read({"tokens": [["a", "b"]], "labels": [[3, 0]]}) == [Sentence(["a", "b"], {"tag": ["3", "0"]})]
    assert "'labels' holds integers with no names" in caplog.text


@pytest.mark.parametrize(
    "layout",
    [
        "{split}-0000{shard}-of-00002",
        "data/{split}-0000{shard}-of-00002-9f3a",
        "en/{split}/000{shard}",
        "{split}.parquet/part-{shard}.snappy",
    ],
)
def test_a_folder_of_shards(tmp_path, layout):
    for split in ("train", "validation"):
        for shard in (0, 1):
            ner(f"{split}{shard}").to_parquet(tmp_path / f"{layout.format(split=split, shard=shard)}.parquet")
    assert is_dataset(tmp_path)
    sentences = read_dataset(tmp_path, "dev", name="other", revision="main")
    assert [sentence.tokens[0] for sentence in sentences] == ["validation0", "validation1"]
    assert sentences[1].tags == ADA.tags


def test_a_path_may_start_at_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    ner().to_parquet(tmp_path / "rows.parquet")
    assert is_dataset("~/rows.parquet")
    assert read_dataset("~/rows.parquet", None) == [ADA]


def test_the_name_picks_a_subfolder(tmp_path):
    for language in ("en", "fr"):
        ner(language).to_parquet(tmp_path / language / "train.parquet")
    assert read_dataset(tmp_path, "train", name="fr")[0].tokens[0] == "fr"
    with pytest.raises(DataError, match="could be any of en/train, fr/train"):
        read_dataset(tmp_path, "train")


def test_a_single_saved_dataset_has_no_splits(tmp_path, caplog):
    ner().save_to_disk(tmp_path / "one")
    assert read_dataset(tmp_path / "one", "train") == [ADA]
    assert not caplog.text
    assert read_dataset(tmp_path / "one", "test") == [ADA]
    assert "all of it is read as 'test'" in caplog.text


def test_a_folder_named_as_test_data_gives_its_test_split_if_it_has_one(tmp_path, settings, caplog):
    whole, part = str(tmp_path / "whole"), str(tmp_path / "part")
    DatasetDict(train=ner("Bo"), validation=ner("Cy"), test=ner()).save_to_disk(whole)
    DatasetDict(train=ner("Di"), extra=ner("Ed")).save_to_disk(part)
    for test, name in ((whole, "Ada"), (part, "Di")):
        data = settings("out", f"data.train='{whole}'", f"data.dev='{whole}'", f"data.test='{test}'").data
        splits = load_splits(DataConfig(**OmegaConf.to_container(data)), 1, None)
        assert [split[0].tokens[0] for split in (splits.train, splits.dev, splits.test)] == ["Bo", "Cy", name]
        assert ("has no split 'test', so its split 'train' is read" in caplog.text) == (test == part)


def test_the_hub_is_given_the_name_and_revision(monkeypatch):
    hub = {("owner/corpus", "en", "v1"): DatasetDict(train=ner("Bo"), test=ner())}
    monkeypatch.setattr(datasets, "load_dataset", lambda path, name, revision: hub[path, name, revision])
    [sentence] = read_dataset("owner/corpus", "test", name="en", revision="v1")
    assert (sentence, sentence.place) == (ADA, "owner/corpus, split test, row 0")
    with pytest.raises(DataError, match=r"has no split 'tset'; did you mean 'test'\? known: test, train"):
        read_dataset("owner/corpus", "tset", name="en", revision="v1")


def test_an_unreachable_hub(monkeypatch):
    def unreachable(*args, **kwargs):
        raise ConnectionError("no route")

    monkeypatch.setattr(datasets, "load_dataset", unreachable)
    with pytest.raises(DataError, match=r"owner/corpus is not a local path .* from the hub: no route"):
        read_dataset("owner/corpus", "train")


TWO = {"tokens": [["a", "b"]]}
REFUSED = [
    ({"tokens": [["a"], ["b"]], "pos": [["X"], ["X", "Y"]]}, None, "row 1: 1 tokens, but 2 values in 'pos'"),
    (TWO | {"tags": [["O"]]}, None, "row 0: 2 tokens, but 1 values in 'tags'"),
    (TWO | {"tags": [["O", None]]}, None, "row 0: tag 2 is null"),
    ({"tokens": [["a", None]]}, None, "row 0: word 2 is null"),
    (TWO | {"head": [["0", "x"]]}, None, "row 0: the head 'x' is not a number"),
    (TWO | {"head": [["0", "_"]], "deprel": [["root", "obj"]]}, None, "row 0: the head '_' is not a number"),
    (TWO | {"head": [[2, 1]]}, None, "row 0: .*cycle"),
    (TWO, {"tag": "ner"}, "no column 'ner'; known: tokens"),
    ({"text": ["a b"]}, None, "no column 'tokens'; known: text"),
    ({"text": ["a b"]}, {"word": "text"}, "'text' does not hold lists"),
    ({"tokens": [[]]}, None, "holds no sentences"),
    (ner(tags=(1, -1)), None, "row 0: 'ner_tags' holds -1, not an id from 0 to 1"),
]


@pytest.mark.parametrize(("table", "columns", "message"), REFUSED, ids=[case[-1] for case in REFUSED])
def test_bad_rows_and_columns(read, table, columns, message):
    with pytest.raises(DataError, match=message):
        read(table, columns)


def test_columns_as_a_list(read):
    with pytest.raises(ConfigError, match="must be a mapping"):
        read(TWO, ["word", "tag"])


def test_paths_that_are_no_dataset(tmp_path):
    (tmp_path / "train.txt").write_text("Ada B-PER\n")
    assert not any(
        map(is_dataset, [tmp_path, tmp_path / "train.txt", tmp_path / "x.parquet", "owner/corpus"])
    )
    (tmp_path / "cut.parquet").write_bytes(b"PAR1")
    for name, message in [
        ("train.txt", "not a Parquet"),
        ("absent", "no such"),
        ("cut.parquet", "cannot be read"),
    ]:
        with pytest.raises(DataError, match=message):
            read_dataset(tmp_path / name, "train")


def test_a_local_read_is_silent_and_caches_nothing(tmp_path, capfd, caplog):
    ner().to_parquet(tmp_path / "train.parquet")
    DatasetDict(train=ner()).save_to_disk(tmp_path / "saved")
    capfd.readouterr()
    assert (
        read_dataset(tmp_path / "train.parquet", "train")
        == read_dataset(tmp_path / "saved", "train")
        == [ADA]
    )
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")
    assert not (tmp_path / "cache").exists()


@pytest.mark.slow
def test_datasets_is_imported_only_to_read():
    code = "import sys, neuralseq.formats.huggingface; assert 'datasets' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_limits(tmp_path):
    Dataset.from_dict({"tokens": [["a"], ["a", "b"]]}).to_parquet(tmp_path / "rows.parquet")
    with pytest.raises(DataError, match="row 1: over the limit of 1 tokens"):
        read_dataset(tmp_path / "rows.parquet", None, limits=Limits(sentence=1))


def test_several_roots_are_read_with_a_warning(read, caplog):
    assert read({"tokens": [["Go", "!"]], "head": [[0, 0]]})[0].heads == [0, 0]
    assert "several roots" in caplog.text


def test_bare_labels_are_spans_unless_they_must_stay_plain(read, tmp_path):
    [sentence] = read({"tokens": [["Ada", "has", "left"]], "tags": [["person", "O", "O"]]})
    assert sentence.spans == {"tag": [Span(0, 1, "person")]}
    assert not read_dataset(tmp_path / "rows.parquet", None, plain_labels=True)[0].spans
