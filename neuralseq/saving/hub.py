"""Models on the Hugging Face Hub, which are named as `hf://user/name@revision`.

`huggingface_hub` does the downloading, and so its cache, its login and its environment variables apply. It is
imported only when such a name is used.
"""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Self
from urllib.parse import quote, unquote

from neuralseq.errors import ModelError, NeuralseqError
from neuralseq.extras import needs_extra

PREFIX = "hf://"
HOW_TO_LOG_IN = "log in with `hf auth login`, or set HF_TOKEN"
_WORD = r"\w(?:[\w.-]*\w)?"
_NAME = re.compile(rf"{PREFIX}({_WORD}/{_WORD})(?:@(.+))?", re.ASCII)
# What git refuses in the name of a branch or tag. A revision also becomes a path in the cache.
_NOT_IN_A_REVISION = re.compile(r"[\x00-\x20\x7f~^:?*\[\\]|\.\.|//|^/|/$")
# An error of the client may quote a header with the token, or a URL with a password or a signature.
_SECRET = re.compile(r"(?<=Bearer )[^']+|\bhf_[A-Za-z0-9]{20,}|(?<=://)[^/\s]+(?=@)|(?<=\?)[\w-]+=[^\s']+")


class HubName(NamedTuple):
    """The name of a model on the Hub.

    Attributes:
        repository: The owner and the name, as `user/name`.
        revision: A branch, a tag, a commit or a pull request such as `refs/pr/1`. None means the main branch.
    """

    repository: str
    revision: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `hf://user/name` or `hf://user/name@revision`. The revision may be percent-encoded."""
        match = _NAME.fullmatch(text)
        revision = unquote(match[2]) if match and match[2] else None
        if not match or _NOT_IN_A_REVISION.search(revision or ""):
            raise ModelError(f"expected hf://user/name or hf://user/name@revision, got {text!r}")
        return cls(match[1], revision)

    def at(self, commit: str) -> Self:
        """Return the name of one `commit` of the same repository."""
        return self._replace(revision=commit)

    def __str__(self) -> str:
        return PREFIX + self.repository + (f"@{quote(self.revision)}" if self.revision else "")


def is_on_hub(model: str | os.PathLike[str]) -> bool:
    """Return whether `model` is meant as a name on the Hub, even if `Path` has merged its two slashes."""
    return os.fspath(model).startswith(("hf:/", "hf:\\"))


def download(name: HubName, files: Sequence[str]) -> Path:
    """Bring the `files` of a repository into the Hub's cache, all from one commit, and return their folder.

    The name of the folder is the hash of the commit. If the Hub cannot be reached, the files are those that
    were last downloaded for this revision.
    """
    with hub_client(name) as hub:
        revision = name.revision
        for file in files:
            try:
                path = hub.hf_hub_download(name.repository, file, revision=revision, library_name="neuralseq")
            except hub.errors.RemoteEntryNotFoundError:
                raise ModelError(f"{name} is not a neuralseq model: it has no {file}") from None
            folder = Path(path).parent
            revision = folder.name  # A branch may move between two requests.
    return folder


@contextmanager
def hub_client(name: HubName) -> Iterator[ModuleType]:
    """Yield `huggingface_hub`, and turn its errors about the repository `name` into one-line messages."""
    with needs_extra("hub", "the Hugging Face Hub"):
        import huggingface_hub
        import huggingface_hub.errors
    try:
        yield huggingface_hub
    except NeuralseqError:
        raise
    except Exception as error:  # The client, its HTTP library and its storage each have errors of their own.
        raise ModelError(f"{name}: {_explanation(error, huggingface_hub.errors)}") from None


def _explanation(error: BaseException, errors: Any) -> str:
    """Return the cause of an `error` of the client, given its module of `errors`."""
    is_uncached = isinstance(error, errors.LocalEntryNotFoundError)
    while error.__cause__ and not isinstance(error, errors.HfHubHTTPError):
        error = error.__cause__
    if isinstance(error, errors.HFValidationError):
        return f"the Hub allows no such name ({error})"
    if isinstance(error, errors.GatedRepoError):
        return f"the repository is gated; ask for access on its page, and {HOW_TO_LOG_IN}"
    if isinstance(error, errors.RepositoryNotFoundError):
        return f"there is no such repository, or it is private; for a private one, {HOW_TO_LOG_IN}"
    if isinstance(error, errors.RevisionNotFoundError):
        return "the repository has no such branch, tag or commit"
    if isinstance(error, errors.OfflineModeIsEnabled):
        cause = "the Hub is not used while HF_HUB_OFFLINE is set"
    elif isinstance(error, errors.HfHubHTTPError):
        status = error.response.status_code
        cause = f"the Hub answered with status {status} ({error.server_message or 'no reason given'})"
        if status in (401, 403):
            return _in_one_line(f"{cause}; to use a token that has the right, {HOW_TO_LOG_IN}")
    else:
        cause = f"the request to the Hub failed ({str(error) or type(error).__name__})"
    return _in_one_line(f"it is not in the cache, and {cause}" if is_uncached else cause)


def _in_one_line(message: str) -> str:
    """Return `message` without line breaks, and with any token or password hidden."""
    return " ".join(_SECRET.sub("***", message).split())
