"""A plain install needs none of the extras, and a feature names the extra that it lacks."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from neuralseq.extras import needs_extra

ROOT = Path(__file__).parents[1]
SAVED = ROOT / "tests/compatibility/format-1"
PACKAGES = [
    "fastapi",
    "starlette",
    "uvicorn",
    "spacy",
    "sklearn",
    "huggingface_hub",
    "onnx",
    "onnxruntime",
    "transformers",
]

# The imports are recorded as well as refused, so one that is tried and forgiven counts too.
WITHOUT_EXTRAS = """
import contextlib, io, json, sys

packages, commands = json.loads(sys.argv[1])
tried = []

class Refuser:
    def find_spec(self, name, path, target=None):
        if name in packages:
            tried.append(name)
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

sys.meta_path.insert(0, Refuser())
from neuralseq.cli.main import main

for command in commands:
    tried.clear()
    with contextlib.redirect_stderr(io.StringIO()) as errors, contextlib.suppress(SystemExit):
        try:
            __import__(command) if isinstance(command, str) else main(command)
        except ImportError as error:
            print(error, file=sys.stderr)
    print(json.dumps([tried, errors.getvalue()]))
"""


@pytest.mark.slow
def test_prediction_imports_no_extra_and_each_missing_one_is_named_in_one_line(file, tmp_path):
    model, text, out = str(SAVED / "bilstm_crf"), str(file("Maria left .\n")), str(tmp_path / "out")
    cases = [
        (None, ["predict", model, text, "-o", f"{out}.jsonl"]),
        ("serve", ["serve", model]),
        ("spacy", ["convert", text, f"{out}.spacy"]),
        ("spacy", ["inspect", str(file(b"x\x9c\x03\x00", "in.spacy"))]),
        ("spacy", "neuralseq.integrations.spacy"),
        ("sklearn", "neuralseq.integrations.sklearn"),
        ("hub", ["predict", "hf://user/name", text]),
        ("hub", ["push", model, "hf://user/name", "--dry-run"]),
        ("onnx", ["export", model, out]),
        ("transformers", ["predict", str(SAVED / "transformer_crf"), text]),
    ]
    argument = json.dumps([PACKAGES, [command for _, command in cases]])
    lines = subprocess.check_output([sys.executable, "-c", WITHOUT_EXTRAS, argument], text=True, cwd=ROOT)
    plain, *refused = map(json.loads, lines.splitlines())
    assert plain == [[], ""]
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for (extra, _), (_, message) in zip(cases[1:], refused, strict=True):
        [line] = message.splitlines()
        assert line.endswith(f"pip install '.[{extra}]'")
        assert extra in extras


def test_a_fault_of_the_package_is_not_blamed_on_an_extra():
    with pytest.raises(ModuleNotFoundError, match="No module named"), needs_extra("serve", "serving"):
        import neuralseq.missing  # noqa: F401
