import json
import shutil
from pathlib import Path

import pytest
import torch

import neuralseq
from neuralseq import NeuralseqError
from neuralseq.files import atomic_write
from neuralseq.training.module import NetworkModule

MODELS = Path(__file__).parents[1] / "compatibility" / "format-1"
TEXT = ["Maria moved to Lisbon ."]


@pytest.fixture
def copy(run, tmp_path):
    return Path(shutil.copytree(run, tmp_path / "run"))


def edit_json(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def edit_checkpoint(path, change):
    checkpoint = torch.load(path, weights_only=True)
    change(checkpoint)
    torch.save(checkpoint, path)


def test_lightning_loads_the_checkpoint(run):
    module = NetworkModule.load_from_checkpoint(run / "checkpoints/best.ckpt")
    assert module.predict(TEXT)[0].confidences == neuralseq.load(run).predict(TEXT)[0].confidences


def test_loading_leaves_the_random_state_alone(run):
    before = torch.get_rng_state()
    neuralseq.load(run)
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize("name", ["model/model.json", "model/weights.safetensors", "checkpoints/best.ckpt"])
@pytest.mark.parametrize("end", [0, 2, 1000, -2])
def test_a_file_cut_short_is_named(copy, name, end):
    (copy / name).write_bytes((copy / name).read_bytes()[:end])
    with pytest.raises(NeuralseqError, match=f"{name} is cut short"):
        neuralseq.load(copy / name if name.endswith("ckpt") else copy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(neuralseq_format=2), "format 2.*upgrade"),
        (lambda d: d.pop("neuralseq_format"), "not saved by neuralseq"),
        (lambda d: d["model"].pop("encoder"), "lacks 'encoder'"),
        (lambda d: d["model"]["encoder"].update(size=7), "size mismatch"),
        (lambda d: d["model"].update(name="collections.Counter"), "unknown model 'collections.Counter'"),
        (lambda d: d["model"]["encoder"].update(name="torch.nn.Identity"), "unknown encoder"),
        (lambda d: d["model"]["encoder"].update(_target_="torch.nn.Identity"), "no option '_target_'"),
    ],
)
def test_a_description_that_cannot_be_built_is_refused(copy, change, message):
    edit_json(copy / "model/model.json", change)
    with pytest.raises(NeuralseqError, match=message):
        neuralseq.load(copy)


def test_a_saved_model_cannot_name_a_file_to_read(tmp_path, file):
    folder = shutil.copytree(MODELS / "hmm", tmp_path / "hmm")
    edit_json(folder / "model.json", lambda d: d.update(rules=str(file("Lisbon\tPER\n"))))
    with pytest.raises(NeuralseqError, match="is damaged: its rules"):
        neuralseq.load(folder)


def test_json_that_is_nested_too_deeply_is_damage(tmp_path, file):
    file("[" * 100_000, "model.json")
    with pytest.raises(NeuralseqError, match="cut short or damaged"):
        neuralseq.load(tmp_path)


def test_an_ensemble_without_members_is_refused(tmp_path):
    folder = shutil.copytree(MODELS / "ensemble", tmp_path / "ensemble")
    edit_json(folder / "model.json", lambda d: d["model"].update(members=[]))
    with pytest.raises(NeuralseqError, match="cannot be rebuilt"):
        neuralseq.load(folder)


def test_the_home_of_an_unknown_user_is_a_missing_folder():
    with pytest.raises(NeuralseqError, match="no such run folder"):
        neuralseq.load("~no-such-user/run")


class MakesAFile:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("load", [neuralseq.load, NetworkModule.load_from_checkpoint])
def test_a_pickled_object_is_refused_and_not_run(copy, load):
    path = copy / "checkpoints/best.ckpt"
    edit_checkpoint(path, lambda checkpoint: checkpoint.update(extra=MakesAFile(copy / "ran")))
    with pytest.raises(NeuralseqError, match="pickled objects"):
        load(path)
    assert not (copy / "ran").exists()


def test_a_function_named_in_a_checkpoint_is_not_called(copy):
    path = copy / "checkpoints/best.ckpt"
    edit_checkpoint(path, lambda c: c["hyper_parameters"].update(_instantiator="builtins.slice"))
    assert isinstance(NetworkModule.load_from_checkpoint(path), NetworkModule)


@pytest.mark.parametrize("load", [neuralseq.load, NetworkModule.load_from_checkpoint])
@pytest.mark.parametrize("named", [True, False])
def test_a_foreign_target_is_refused_and_not_run(copy, load, named):
    def poison(description):
        foreign = {"_target_": "os.mkdir", "path": str(copy / "ran")}
        description["encoder"] = (description["encoder"] if named else {"name": "os.mkdir"}) | foreign

    edit_checkpoint(copy / "checkpoints/best.ckpt", lambda c: poison(c["hyper_parameters"]["description"]))
    document = json.loads((copy / "model/model.json").read_text())
    poison(document["model"])
    (copy / "model/model.json").write_text(json.dumps(document))
    for opening in (lambda: load(copy / "checkpoints/best.ckpt"), lambda: neuralseq.load(copy)):
        with pytest.raises(NeuralseqError, match="no option '_target_'" if named else "unknown encoder"):
            opening()
    assert not (copy / "ran").exists()


def test_an_unfinished_run_points_to_its_checkpoint(copy):
    shutil.rmtree(copy / "model")
    with pytest.raises(NeuralseqError, match=r"best\.ckpt can be used"):
        neuralseq.load(copy)


def test_saving_replaces_only_a_model_and_only_when_asked(copy):
    model = neuralseq.load(copy)
    with pytest.raises(NeuralseqError, match="overwrite=True"):
        neuralseq.save(model, copy / "model")
    with pytest.raises(NeuralseqError, match="something other than a saved model"):
        neuralseq.save(model, copy, overwrite=True)
    neuralseq.save(model, copy / "model", overwrite=True)
    assert neuralseq.load(copy).predict(TEXT) == model.predict(TEXT)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "file"
    target.write_text("old")

    def fail_halfway():
        with atomic_write(target) as scratch:
            scratch.write_text("ne")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        fail_halfway()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("file", "old")]
