"""A model that any release has saved opens in this one, and predicts as it did."""

import json
from pathlib import Path

import pytest

import neuralseq
from neuralseq import registry
from neuralseq.saving.store import FORMAT_VERSION
from neuralseq.training import NetworkModule
from neuralseq.training.overrides import CONFIGS
from tests.compatibility.predictions import integrated_predictions, predictions_of

HERE = Path(__file__).parent
PRESENT = HERE / f"format-{FORMAT_VERSION}"
MODELS = sorted(path for path in HERE.glob("format-*/*") if path.suffix != ".jsonl")


def roughly(value):
    """Labels must be the same, and probabilities the same but for another processor's rounding."""
    if isinstance(value, dict):
        return {key: roughly(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(roughly, value))
    return pytest.approx(value, abs=1e-3) if isinstance(value, float) else value


def recorded(place):
    return roughly([json.loads(line) for line in place.with_suffix(".jsonl").read_text().splitlines()])


@pytest.mark.parametrize("place", MODELS, ids=lambda place: f"{place.parent.name}/{place.name}")
def test_it_predicts_as_it_did_and_can_be_saved_again(place, tmp_path):
    model = neuralseq.load(place)
    assert predictions_of(model) == recorded(place)
    neuralseq.save(model, tmp_path)
    assert predictions_of(neuralseq.load(tmp_path)) == recorded(place)


@pytest.mark.parametrize("place", sorted(HERE.glob("format-*/*.ckpt")), ids=lambda place: place.parent.name)
def test_lightning_opens_the_checkpoint(place):
    assert predictions_of(NetworkModule.load_from_checkpoint(place).network) == recorded(place)


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted(HERE.glob("integrations-*")), ids=lambda folder: folder.name)
def test_what_the_integrations_saved_predicts_as_it_did(folder):
    assert integrated_predictions(folder) == roughly(json.loads((folder / "predictions.json").read_text()))


def test_every_format_is_kept():
    assert {place.parent.name for place in MODELS} == {f"format-{n + 1}" for n in range(FORMAT_VERSION)}


def test_every_model_and_every_part_is_among_them():
    assert {path.stem for path in (CONFIGS / "model").glob("*.yaml")} <= {
        place.name for place in PRESENT.iterdir()
    }
    kinds = ("Model", "Embedder", "Encoder", "Head")
    names = {name for table in registry._BUILT_IN.values() for kind in kinds for name in table.get(kind, ())}
    saved = "".join(path.read_text() for path in PRESENT.glob("*/model.json"))
    assert [name for name in names if f'"name": "{name}"' not in saved] == []
