"""Export a tagger, and count the tags on which the exported script and the model differ.

    python experiments/onnx_agreement.py MODEL FILE

The script runs in a process that can import neither torch nor neuralseq. The exit status is 1 if any
tag differs.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import neuralseq
from neuralseq import export

WITHOUT_TORCH = """
import sys
sys.modules.update(dict.fromkeys(["torch", "neuralseq", "onnx", "numba"]))  # Importing these now fails.
import tag
tag.main()
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("file", type=Path)
    arguments = parser.parse_args()
    model = neuralseq.load(arguments.model)
    sentences = neuralseq.read(arguments.file, usual_columns=model.usual_columns)
    records = [{"tokens": s.tokens, **{layer: s.tags[layer] for layer in model.features}} for s in sentences]
    with tempfile.TemporaryDirectory() as folder:
        export(model, folder)
        command = [sys.executable, "-c", WITHOUT_TORCH, "--json"]
        output = subprocess.check_output(
            command, input="\n".join(map(json.dumps, records)).encode(), cwd=folder
        )
    agreements = [
        ours == theirs
        for sentence, line in zip(model.predict(sentences), output.splitlines(), strict=True)
        for layer in model.targets
        for ours, theirs in zip(sentence.tags[layer], json.loads(line)[layer], strict=True)
    ]
    print(f"{len(sentences):,} sentences, {len(agreements):,} tags, {agreements.count(False):,} differ")
    sys.exit(0 if all(agreements) else 1)


if __name__ == "__main__":
    main()
