"""Uploading a model and its card to the Hugging Face Hub, for `neuralseq push`.

`saving/hub.py` has the other direction. Nothing is created or uploaded before the user has agreed.
"""

import json
import logging
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from huggingface_hub import CommitOperationAdd, HfApi, ModelCard, get_token
from huggingface_hub.errors import RepositoryNotFoundError

import neuralseq
from neuralseq.errors import ConfigError
from neuralseq.integrations.model_card import HOLDS_WORDS, Training, make_card, updated_card
from neuralseq.model import Model
from neuralseq.saving.hub import HOW_TO_LOG_IN, PREFIX, HubName, hub_client, is_on_hub
from neuralseq.saving.store import MODEL_FILES, load, locate, save
from neuralseq.training.folder import RunFolder

logger = logging.getLogger(__name__)

_CARD = "README.md"


class _Repository(NamedTuple):
    """What an existing repository holds at the revision that is pushed to.

    Attributes:
        is_public: Whether anybody can see it.
        commit: The hash of the latest commit.
        has_model: Whether it has a file that the upload would replace.
        card: The text of its model card, which is empty if it has none.
    """

    is_public: bool
    commit: str | None
    has_model: bool
    card: str


class Upload:
    """A model that is ready to be uploaded, with its card. Making one does not contact the repository.

    Args:
        source: The saved model, as `load` takes it.
        destination: `hf://user/name` or `user/name`, optionally with `@` and an existing branch.
    """

    def __init__(self, source: str | Sequence[str], destination: str) -> None:
        self.name = HubName.parse(destination if is_on_hub(destination) else PREFIX + destination)
        self.model: Model = load(source)
        training = _training_of(source) if isinstance(source, str) else Training({}, {})
        self.card: ModelCard = make_card(self.model, self.name, training)

    def push(self, *, public: bool, overwrite: bool, confirm: Callable[[list[str]], None]) -> str:
        """Upload the model and its card in one commit, and return the name of that commit for `load`.

        Args:
            public: Whether the repository is public. A new one is created so, and an existing one must be so.
            overwrite: Whether to replace a model that the repository already holds.
            confirm: Is given the sentences that say what will happen, and raises an error to prevent it.
        """
        name = self.name
        with hub_client(name):
            if (token := get_token()) is None:
                raise ConfigError(f"an upload needs an account on the Hugging Face Hub; {HOW_TO_LOG_IN}")
            api = HfApi(token=token, library_name="neuralseq", library_version=neuralseq.__version__)
            existing = _look_up(api, name)
        _check_destination(name, existing, public=public, overwrite=overwrite)
        card = updated_card(existing.card if existing else "", self.card)
        confirm(_notice(name, existing, public=public, keeps_card=card is None))
        with tempfile.TemporaryDirectory() as folder:
            # Saved anew, so that a checkpoint loses its optimizer's state, and an ensemble becomes one model.
            save(self.model, folder)
            with hub_client(name):
                files = [CommitOperationAdd(file, Path(folder, file)) for file in MODEL_FILES]
                files += [] if card is None else [CommitOperationAdd(_CARD, card.encode())]
                if existing is None:
                    api.create_repo(name.repository, private=not public)
                commit = api.create_commit(
                    name.repository,
                    files,
                    commit_message="Upload a neuralseq model",
                    revision=name.revision,
                    # This is the state that the user has agreed to replace.
                    parent_commit=existing.commit if existing else None,
                )
        logger.info("Uploaded the model in %s", commit.commit_url)
        return str(name.at(commit.oid))


def _training_of(source: str) -> Training:
    """Return the settings and scores of the run that made the saved model `source`, as far as they apply."""
    location = locate(source).resolve()
    run = RunFolder(location.parents[1] if location.is_file() and location.parents[1:] else location.parent)
    if location not in (run.model, run.best, run.last):
        return Training({}, {})
    is_scored = location != run.last and run.metrics.exists()  # The scores are those of the best epoch.
    try:
        return Training(run.saved_settings() or {}, json.loads(run.metrics.read_bytes()) if is_scored else {})
    except ValueError as error:
        raise ConfigError(f"{run.metrics} is damaged ({error})") from None


def _look_up(api: HfApi, name: HubName) -> _Repository | None:
    """Return what the repository `name` holds, or None if the user can see no such repository."""
    try:
        info = api.model_info(name.repository, revision=name.revision)
    except RepositoryNotFoundError:
        return None
    files, card = {file.rfilename for file in info.siblings or ()}, ""
    if _CARD in files:
        path = api.hf_hub_download(name.repository, _CARD, revision=info.sha)
        card = Path(path).read_text(encoding="utf-8-sig", errors="replace")
    return _Repository(not info.private, info.sha, not files.isdisjoint(MODEL_FILES), card)


def _check_destination(name: HubName, existing: _Repository | None, *, public: bool, overwrite: bool) -> None:
    """Refuse an upload that would publish or replace something unasked, or that has no branch to go to."""
    if existing is None:
        if name.revision not in (None, "main"):
            raise ConfigError(f"{name.repository} does not exist yet, so leave out @{name.revision}")
    elif existing.is_public and not public:
        raise ConfigError(
            f"{name.repository} is a public repository; add --public to publish the model there"
        )
    elif public and not existing.is_public:
        raise ConfigError(
            f"{name.repository} is a private repository, and push does not change that; leave out --public"
        )
    elif existing.has_model and not overwrite:
        raise ConfigError(f"{name} already holds a model; add --overwrite to replace it")


def _notice(name: HubName, existing: _Repository | None, *, public: bool, keeps_card: bool) -> list[str]:
    """Return the sentences that tell the user what an upload will do."""
    repository = f"{'existing' if existing else 'new'} {'PUBLIC' if public else 'private'} repository {name}"
    readers = "Anybody" if public else "Whoever has access to the repository"
    lines = [
        f"The model will be uploaded to the {repository}.",
        HOLDS_WORDS,
        f"{readers} can read these words, including the names of people and anything confidential.",
    ]
    if existing and existing.has_model:
        lines.append("It replaces the model that is there, which stays in the repository's history.")
    if keeps_card:
        lines.append("The card there was written by hand, and is kept as it is. --dry-run prints a new one.")
    return lines
