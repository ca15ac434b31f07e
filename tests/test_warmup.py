"""Predicting before the kernels are loaded, and loading them ahead of time."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import neuralseq
from neuralseq import Sentence, jit, warmup
from neuralseq.formats.sample import load_sample

MODELS = Path(__file__).parent / "compatibility/format-1"
SENTENCES = [Sentence(s.tokens, {"upos": s.tags["upos"]}) for s in load_sample("dev")[:8]]


@pytest.fixture(autouse=True)
def new_process(monkeypatch):
    monkeypatch.setattr(jit, "_tokens_seen", 0)


def test_a_models_input_is_counted_once():
    with jit.counting(jit.FEW_TOKENS - 1):
        assert not jit.use_kernels(jit.FEW_TOKENS)
    assert not jit.use_kernels()
    assert jit.use_kernels(1)


def test_short_calls_soon_add_up():
    assert [jit.use_kernels(1) for _ in range(40)] == [False] * 39 + [True]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bilstm_crf", "chen_manning", "ud_pipeline"])
def test_the_plain_code_and_the_kernels_agree(name):
    model = neuralseq.load(MODELS / name)
    inputs = SENTENCES if model.features else [" ".join(sentence.tokens) for sentence in SENTENCES]
    plain = model.predict(inputs)
    assert not jit.use_kernels()
    warmup.warm_up(model)
    assert model._fast is not None
    for fast, expected in zip(model.predict(inputs), plain, strict=True):
        assert fast == expected
        assert fast.confidences == {k: pytest.approx(v, abs=1e-4) for k, v in expected.confidences.items()}


@pytest.mark.slow
def test_the_cache_is_filled_until_one_of_its_files_goes(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(warmup, "_RUNS", ["model=most_frequent"])
    assert warmup.kernel_cache() == (tmp_path, False)
    (compiled := tmp_path / "kernel.nbc").touch()
    assert warmup.fill_cache() == (tmp_path, True)
    compiled.unlink()
    assert warmup.kernel_cache() == (tmp_path, False)


FIRST_PREDICTION = """
import sys, neuralseq
neuralseq.load(sys.argv[1] + "/" + sys.argv[2]).predict([["Maria", "left", "Lisbon", "."]] * 500)
"""


@pytest.mark.slow
def test_a_first_prediction_of_2000_tokens_compiles_nothing(tmp_path, request):
    for name in ("bilstm_crf", "ud_pipeline"):
        command = [sys.executable, "-c", FIRST_PREDICTION, str(MODELS), name]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        subprocess.run(command, cwd=request.config.rootpath, env=environment, check=True)
    assert list(tmp_path.rglob("*.nbc")) == []


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_any_file_of_kernels_changes(tmp_path, monkeypatch):
    (tmp_path / "doubling.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    double, hits = __import__("doubling").double, []
    for digest in ("before", "before", "after"):
        monkeypatch.setattr(jit, "digest_of_kernels", lambda digest=digest: digest)
        compiled = jit.kernel(double)
        assert compiled(2) == 4
        hits.append(compiled.stats.cache_hits.total())
    assert hits == [0, 1, 0]


def test_every_file_with_compiled_code_is_watched():
    decorator = re.compile(rb"^@.*(kernel|allocating|inlined|intrinsic|emitter|njit)", re.MULTILINE)
    sources = {path: path.read_bytes() for path in Path(neuralseq.__file__).parent.rglob("*.py")}
    compiled = [path for path, source in sources.items() if decorator.search(source)]
    assert compiled
    assert [path for path in compiled if not jit._has_kernels(sources[path])] == []


@pytest.mark.parametrize(("name", "is_watched"), [("segmentation/labels.py", True), ("cli/main.py", False)])
def test_a_file_whose_constants_are_compiled_in_is_watched(name, is_watched, monkeypatch):
    before, read = jit.digest_of_kernels(), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * path.match(name))
    assert (jit.digest_of_kernels.__wrapped__() != before) == is_watched
