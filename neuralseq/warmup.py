"""Compiling the Numba kernels ahead of time: when an image is built, or when a service starts."""

import hashlib
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.files import write_text
from neuralseq.jit import digest_of_kernels, kernel, start_kernels
from neuralseq.model import Model

_TEXT = "Maria Lopez left New York on Monday, and did not return."
_BRIEFLY = "trainer.max_epochs=1 encoder.size=16"
# Between them, these runs on the packaged sample call the kernels of every family of models.
_RUNS = (
    f"model=bilstm_crf {_BRIEFLY}",
    f"model=ud_pipeline {_BRIEFLY} +tokenizer.model.hash_bits=14",
    f"model=biaffine {_BRIEFLY} parser.projective=true",
    f"model=chen_manning {_BRIEFLY}",
    f"model=chart {_BRIEFLY}",
    "model=crf model.iterations=2",
    "model=memm model.iterations=2",
    "model=tnt",
    "model=hmm",
    "model=pcfg",
    "model=latent_pcfg model.rounds=1 model.iterations=2",
    "model=lexicalised_pcfg",
    "model=noisy_channel",
)


class KernelCache(NamedTuple):
    """The state of the cache of compiled kernels.

    Attributes:
        folder: The folder under which the kernels are kept, or None if none is writable.
        is_filled: Whether `fill_cache` has filled it for this code, this Numba and this processor.
    """

    folder: Path | None
    is_filled: bool


def warm_up(model: Model) -> None:
    """Load or compile the kernels that `model` uses, so that no later call to it waits for them."""
    start_kernels()
    tokens = next(model.splitter.tokenise([_TEXT])).tokens
    model.predict([Sentence(tokens, {layer: ["_"] * len(tokens) for layer in model.features})])


def fill_cache() -> KernelCache:
    """Compile the kernels of every family of models, by briefly training and running each on the sample.

    Raises:
        NeuralseqError: If there is no writable folder for the cache.
    """
    from neuralseq.training.run import train  # This imports Lightning, which is slow.

    if (record := _record()) is None:
        raise ConfigError("no folder for the compiled kernels is writable; set NUMBA_CACHE_DIR to one")
    start_kernels()
    for overrides in _RUNS:
        with TemporaryDirectory() as folder:
            warm_up(train(*overrides.split(), f"out='{Path(folder, 'run').as_posix()}'", verbose=False))
    cache = record.parent.parent
    write_text(record, "".join(f"{path.relative_to(cache)}\n" for path in sorted(cache.rglob("*.nb[ic]"))))
    return kernel_cache()


def kernel_cache() -> KernelCache:
    """Return where the compiled kernels are kept, and whether `fill_cache` has filled that cache."""
    if (record := _record()) is None:
        return KernelCache(None, False)
    folder = record.parent.parent
    names = record.read_text(encoding="utf-8").splitlines() if record.exists() else []
    return KernelCache(folder, bool(names) and all((folder / name).exists() for name in names))


def _record() -> Path | None:
    """Return the file in which `fill_cache` lists the cache's files, or None if there is no cache.

    Its name is a hash of all that the compiled code depends on.
    """
    import numba
    from numba.core.registry import cpu_target

    if (folder := kernel(_nothing).stats.cache_path) is None:  # type: ignore[attr-defined]
        return None
    processor = cpu_target.target_context.codegen().magic_tuple()
    inputs = digest_of_kernels(), numba.__version__, sys.implementation.cache_tag, processor
    return Path(folder, f"kernels-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]}.txt")


def _nothing() -> None:
    """Do nothing. Making a kernel of this function shows which folder Numba chooses for its cache."""
