import csv
import json
import shutil

import pytest
import torch
from torch.testing import assert_close

import neuralseq
from neuralseq import NeuralseqError
from neuralseq.formats.sample import load_sample
from neuralseq.training.loaders import BucketBatchSampler

pytestmark = pytest.mark.slow

TINY = ("encoder.size=8", "target=upos")


@pytest.fixture(scope="module")
def finished(train, tmp_path_factory):
    """The folder of a finished run with the settings `TINY`."""
    folder = tmp_path_factory.mktemp("finished")
    train(folder, *TINY)
    return folder


def weights(place):
    return neuralseq.load(place).weights()


def logged(folder, key):
    with (folder / "logs/version_0/metrics.csv").open() as file:
        return [float(row[key]) for row in csv.DictReader(file) if row[key]]


def test_a_run_leaves_its_files_and_keeps_the_best_epoch(run):
    files = {path.relative_to(run).as_posix() for path in run.rglob("*") if path.is_file()}
    assert {name for name in files if not name.startswith("logs/")} == {
        *(
            "config.yaml",
            "inputs.json",
            "metrics.json",
            "curves.png",
            "model/model.json",
            "model/weights.safetensors",
        ),
        *("checkpoints/best.ckpt", "checkpoints/last.ckpt"),
    }
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["dev"]["score"] == pytest.approx(max(logged(run, "dev/score")))
    assert torch.load(run / "checkpoints/last.ckpt", weights_only=True)["epoch"] == 7


def test_one_seed_decides_everything(train, finished, tmp_path):
    for name, seed in (("b", 1), ("c", 2)):
        train(tmp_path / name, *TINY, f"seed={seed}")
    a, b, c = map(weights, (finished, tmp_path / "b", tmp_path / "c"))
    assert_close(a, b, rtol=0, atol=0)
    assert not any(torch.equal(a[name], c[name]) for name in a)


def test_an_unfinished_run_is_only_resumed_as_it_was(train, finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    (tmp_path / "metrics.json").unlink()
    with pytest.raises(NeuralseqError, match="unfinished run; pass resume=true"):
        train(tmp_path, *TINY)
    with pytest.raises(NeuralseqError, match="other `seed` settings"):
        train(tmp_path, *TINY, "resume=true", "seed=2")


def test_a_finished_run_is_replaced_only_when_asked(train, finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    first = json.loads((finished / "metrics.json").read_text())
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(NeuralseqError, match="holds a finished run"):
        train(tmp_path, *TINY)
    with pytest.raises(NeuralseqError, match=r"missing\.txt"):
        train(tmp_path, "overwrite=true", "data.train=missing.txt")
    assert train(tmp_path, *TINY, "resume=true") == first
    train(tmp_path, "encoder=none", "overwrite=true")
    assert neuralseq.load(tmp_path).targets == ("tag",)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_files_that_are_not_from_a_run_are_never_replaced(train, tmp_path):
    (tmp_path / "model").mkdir()
    with pytest.raises(NeuralseqError, match="is not from a run"):
        train(tmp_path, "overwrite=true")


def test_stops_early_when_dev_stands_still(train, tmp_path):
    train(tmp_path, *TINY, "trainer.max_epochs=20", "optimizer.learning_rate=0", "schedule.patience=2")
    assert len(logged(tmp_path, "dev/score")) == 3


def test_the_epochs_follow_the_size_of_the_corpus(train, tmp_path):
    tokens = 2 * sum(map(len, load_sample("train")))
    train(tmp_path, *TINY, "trainer.max_epochs=null", "schedule.min_epochs=1", f"schedule.tokens={tokens}")
    assert len(logged(tmp_path, "dev/score")) == 2


def test_dev_is_held_out_and_a_new_test_label_counts_in_recall(train, tmp_path):
    (tmp_path / "train.txt").write_text("Ada I-PER\nleft O\n\n" * 20)
    (tmp_path / "test.txt").write_text("Ada B-PER\nleft B-EVENT\n\n" * 2)
    files = [f"data.{split}={tmp_path}/{split}.txt" for split in ("train", "test")]
    metrics = train(tmp_path / "run", *files, "encoder=none", "trainer.max_epochs=9", "logger=none")
    assert metrics["dev"]["layers"]["tag"]["sentences"] == 2
    assert metrics["test"]["layers"]["tag"]["recall"] == 50


def test_trains_from_a_hugging_face_dataset(train, tmp_path):
    import datasets

    labels = datasets.List(datasets.ClassLabel(names=["O", "B-PER", "I-PER"]))
    features = datasets.Features(tokens=datasets.List(datasets.Value("string")), ner_tags=labels)
    splits = {
        split: datasets.Dataset.from_dict(
            {"tokens": [[name, "left"]] * 4, "ner_tags": [[1, 0]] * 4}, features
        )
        for split, name in (("train", "Ada"), ("validation", "Bo"), ("test", "Cy"))
    }
    datasets.DatasetDict(splits).save_to_disk(tmp_path / "saved")
    metrics = train(tmp_path / "run", "data=wnut17", f"data.dataset={tmp_path}/saved", "encoder=none")
    assert metrics["test"]["layers"]["tag"]["labels"]["PER"]["gold"] == 4
    splits["train"].to_parquet(tmp_path / "one.parquet")
    with pytest.raises(NeuralseqError, match="same sentences for training and scoring"):
        train(tmp_path / "leak", "data=wnut17", f"data.dataset={tmp_path}/one.parquet")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("target=upso", "no layer 'upso'.*did you mean 'upos'"),
        ("target=upos features=[upos]", "both a target and a feature"),
        ("data.dev=dev.txt", "data.train is not set"),
        ("+encoder.sise=3", "no option 'sise'; did you mean 'size'"),
        ("encoder.size=0", "bilstm"),
        ("encoder.size=big", "bilstm"),
        ("head.scheme=biose", "unknown tag scheme"),
        ("schedule.batch_tokens=many", "schedule.batch_tokens"),
        ("optimizer.learning_rate=-1", "optimizer.learning_rate"),
        ("seed=-1", "seed"),
        ("overwrite=no", "overwrite to be true or false"),
        ("model=biaffine parser.projective=no", "projective of biaffine to be true or false"),
        ("model=chen_manning parser.global_training=true", "needs a beam"),
        ("model=pcfg model.siblings=-1", "siblings of pcfg"),
        ("model=crf model.templates=null", "templates of crf to be a list"),
        ("model=crf model.lists=cities.txt", "lists of crf to be a mapping"),
        ("model=hmm model.unlabelled=123", "unlabelled of hmm to be a name"),
        ("model=hmm vectors=glove.txt", "hmm has no option 'vectors'; known: emissions,"),
        ("+optimizer.lr=0.1", "unknown setting 'optimizer.lr'"),
        ("+sed=2", "did you mean 'seed'"),
        ("data.columns=word", "data.columns to be a list"),
        ("trainer.max_epochs=-1", "trainer.max_epochs"),
        ("trainer.precision=64-true", "trainer.precision"),
        ("target=tree", "choose model=chart"),
        ("+trainer.max_epoch=3", "max_epoch"),
        ("+trainer.strategy=fsdp", "always use DDP"),
    ],
)
def test_a_wrong_setting_is_named_and_leaves_nothing(train, tmp_path, overrides, message):
    with pytest.raises(NeuralseqError, match=message):
        train(tmp_path, *overrides.split())
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:.*could not find the monitored key")  # Two steps reach no validation.
@pytest.mark.parametrize(
    "overrides",
    [
        "embedders=[word,char_lstm] encoder.size=8",
        "model=chen_manning embedders=[word,char_cnn] encoder=gru encoder.size=8",
        "model=biaffine encoder=none",
        "model=chart encoder=cnn encoder.size=8",
        "model=recursive encoder=none",
        "model=tree_classifier classifier.latent=true classifier.size=8",
    ],
)
def test_any_head_trains_on_other_parts_in_mixed_precision(train, tmp_path, overrides):
    quick = ("trainer.precision=bf16-mixed", "trainer.max_steps=2", "schedule.batch_tokens=100")
    train(tmp_path, *overrides.split(), *quick)
    assert 0 < logged(tmp_path, "train/loss")[0] < 50


def test_a_replaced_run_is_kept_until_the_new_one_has_finished(train, finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    with pytest.raises(NeuralseqError, match="the loss became nan"):
        train(tmp_path, *TINY, "overwrite=true", "optimizer.learning_rate=1e30")
    [old] = tmp_path.glob("replaced-run-*")
    assert neuralseq.load(old).targets == ("upos",)
    train(tmp_path, *TINY, "overwrite=true")
    assert not list(tmp_path.glob("replaced-run-*"))


def test_each_epoch_has_its_own_order_of_the_same_sentences():
    sampler = BucketBatchSampler([length % 9 + 1 for length in range(200)], tokens=30, seed=1)
    first = list(sampler)
    assert first == list(sampler)
    sampler.set_epoch(1)
    second = list(sampler)
    assert sorted(first) != sorted(second)
    assert len(second) == len(sampler)
    assert sorted(index for batch in second for index in batch) == list(range(200))


def test_trains_from_a_folder_and_a_list_and_notices_a_changed_file(train, tmp_path):
    (tmp_path / "data").mkdir()
    for n in range(3):
        (tmp_path / f"data/{n}.txt").write_text(f"Ada{n} B-PER\nleft O\n\n" * 4)
    data = (
        f"data.train={tmp_path}/data",
        f"data.dev=[{tmp_path}/data/0.txt,{tmp_path}/data/1.txt]",
        "encoder=none",
    )
    assert train(tmp_path / "run", *data)["dev"]["layers"]["tag"]["sentences"] == 8
    (tmp_path / "data/2.txt").write_text("Bo B-PER\nleft O\n\n")
    with pytest.raises(NeuralseqError, match=r"2\.txt has changed"):
        train(tmp_path / "run", *data, "resume=true")
