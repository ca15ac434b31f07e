"""How the commands print their results and their sentences, so that a terminal shows text and obeys none."""

import io
import json
import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext, redirect_stdout
from typing import Any, BinaryIO

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.formats.io import write
from neuralseq.formats.lines import STANDARD_STREAM
from neuralseq.formats.pictures import PRETTY
from neuralseq.messages import UNSAFE, escape_controls, show


def show_result(result: dict[str, Any], as_json: bool, describe: Callable[[dict[str, Any]], str]) -> None:
    """Print `result` as JSON if `as_json` is set, or else as the text that `describe` makes of it.

    JSON has its own escapes for unsafe characters, so it reads back unchanged. `describe` gets strings that
    are already escaped, so its columns line up.
    """
    if as_json:
        lines = json.dumps(result, indent=2, ensure_ascii=False).split("\n")
        show("\n".join(UNSAFE.sub(lambda match: f"\\u{ord(match[0]):04x}", line) for line in lines))
    else:
        show(describe(_escaped(result)))


def _escaped(value: Any) -> Any:
    """Return a copy of nested dicts, lists and tuples in which every string, keys too, is escaped."""
    if isinstance(value, dict):
        return {_escaped(key): _escaped(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_escaped, value))
    return escape_controls(value) if isinstance(value, str) else value


def confirm(notice: Iterable[str], *, is_given: bool) -> None:
    """Print the lines of `notice` to standard error, and raise a `ConfigError` unless the user agrees.

    The user is asked in the terminal, unless the answer `is_given` by `--yes`.
    """
    print(*map(escape_controls, notice), sep="\n", file=sys.stderr)
    if is_given:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise ConfigError("there is no terminal in which to ask; add --yes to agree")
    print("Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise ConfigError("the answer was not yes, so nothing was done")


def write_sentences(sentences: Iterable[Sentence], output: str, format: str | None) -> None:
    """Write sentences as `neuralseq.write` does, but with unsafe characters escaped if they go to a terminal.

    A file or a pipe gets the data exactly as it is. The format `pretty` does its own escaping, and has
    colours.
    """
    needs_escapes = output == STANDARD_STREAM and format != PRETTY.name and sys.stdout.isatty()
    with redirect_stdout(_Terminal(sys.stdout.buffer)) if needs_escapes else nullcontext():
        write(sentences, output, format=format)


class _Terminal(io.StringIO):
    """A text stream that passes its text on to a terminal as UTF-8, with only tabs and line ends left raw."""

    def __init__(self, terminal: BinaryIO) -> None:
        super().__init__()
        self._terminal = terminal

    def write(self, text: str) -> int:
        self._terminal.write(escape_controls(text.replace("\r\n", "\n"), keep="\t\n").encode())
        self._terminal.flush()
        return len(text)
