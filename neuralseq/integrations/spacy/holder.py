"""What the component and the tokenizer share: they load a model, and save a copy of it with the pipeline."""

import copyreg
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import srsly

import neuralseq
from neuralseq.errors import ConfigError, ModelError, NeuralseqError
from neuralseq.files import expand_home
from neuralseq.model import Model
from neuralseq.sharing import safe_after_fork

# These options of `load` add data to a model. Its copy has that data, and their files may be gone.
_DATA_OPTIONS = ("segmenter", "rules", "lemmas", "words", "exceptions")


class ModelHolder:
    """A part of a pipeline that has a model, with spaCy's methods for serialization.

    `spacy.load` builds the part from its config before it calls `from_disk`, and the model that the config
    names may be gone by then. So a model that cannot be loaded is an error only when it is needed.

    Args:
        path: The first argument of `neuralseq.load`, or None if the model will come from `from_disk`.
        options: Its keyword arguments.
    """

    def __init__(self, path: str | list[str] | None, options: Mapping[str, Any]) -> None:
        self._path, self._options = path, dict(options)
        self._model: Model | None = None
        # A model that is not on this machine is not fetched yet, as `from_disk` may bring it.
        paths = [path] if isinstance(path, str) else path
        if paths and all(Path(expand_home(each)).exists() for each in paths):
            with suppress(NeuralseqError):
                self.get_model()

    def get_model(self) -> Model:
        """Return the model, and load it if that has not been done."""
        if self._model is not None:
            return self._model
        if self._path is None:
            raise ConfigError('no model is named; give one in the config, as in {"model": "runs/ner"}')
        return self._load(self._path, self._options)

    def prepare(self, model: Model) -> None:
        """Get ready to use a model that was just loaded, or raise a `NeuralseqError` if it is of no use."""

    def _load(self, path: str | list[str], options: Mapping[str, Any]) -> Model:
        """Load the model at `path`, keep it and return it."""
        with safe_after_fork():
            model = neuralseq.load(path, **options)
        self.prepare(model)
        self._model = model
        return model

    def to_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> None:
        """Save a copy of the model in the folder `path`. spaCy's argument `exclude` has no effect."""
        neuralseq.save(self.get_model(), path, overwrite=True)

    def from_disk(self, path: str | os.PathLike[str], *, exclude: Iterable[str] = ()) -> Self:
        """Load the copy that `to_disk` saved, with the decoding options and the device of the config."""
        options = {name: value for name, value in self._options.items() if name not in _DATA_OPTIONS}
        self._load(os.fspath(path), options)
        return self

    def to_bytes(self, *, exclude: Iterable[str] = ()) -> bytes:
        """Return the files that `to_disk` saves, packed as one string of bytes."""
        with TemporaryDirectory() as folder:
            self.to_disk(folder)
            return srsly.msgpack_dumps(
                {file.name: file.read_bytes() for file in sorted(Path(folder).iterdir())}
            )

    def from_bytes(self, data: bytes, *, exclude: Iterable[str] = ()) -> Self:
        """Load the model from the result of `to_bytes`."""
        with TemporaryDirectory() as folder:
            try:
                for name, content in srsly.msgpack_loads(data).items():
                    Path(folder, Path(name).name).write_bytes(content)
            except (AttributeError, IsADirectoryError, TypeError, ValueError):
                raise ModelError(
                    "the bytes are cut short or damaged, or hold no model of neuralseq"
                ) from None
            return self.from_disk(folder)

    def __reduce__(self) -> tuple[Any, ...]:
        """Return the state for pickle, with the model in its saved form."""
        # spaCy's `Pipe` keeps its name outside the dict of the instance.
        state = vars(self) | {"_model": None, "name": getattr(self, "name", None)}
        data = None if self._model is None else self.to_bytes()
        return copyreg.__newobj__, (type(self),), (state, data)  # type: ignore[attr-defined]

    def __setstate__(self, state: tuple[dict[str, Any], bytes | None]) -> None:
        """Restore the state that `__reduce__` returned."""
        attributes, data = state
        for name, value in attributes.items():
            setattr(self, name, value)
        if data is not None:
            self.from_bytes(data)
