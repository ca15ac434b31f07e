"""The JSON that the service takes and gives. The docstrings appear in its OpenAPI schema.

Only `Query` is used to check data. The other classes describe answers that are built without them.
"""

from typing import Annotated, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError, model_validator

from neuralseq.errors import DataError

Token = Annotated[str, StringConstraints(min_length=1)]
Name = Annotated[str, StringConstraints(max_length=200)]

Item = TypeVar("Item")
# Otherwise pydantic makes an error for every bad item, which for a large body takes hundreds of MB.
Items = Annotated[list[Item], Field(fail_fast=True)]

_INPUTS = ("text", "texts", "tokens")


class _Documented(BaseModel):
    """The base class whose fields are described by the strings below them."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class Query(_Documented):
    """What to label. Give exactly one of `text`, `texts` and `tokens`."""

    model_config = ConfigDict(
        strict=True,
        extra="forbid",
        json_schema_extra={
            "oneOf": [
                {"required": [name], "properties": {name: {"type": "string" if name == "text" else "array"}}}
                for name in _INPUTS
            ],
            "examples": [{"text": "Maria left Lisbon. She flew to Tokyo."}, {"tokens": [["Maria", "left"]]}],
        },
    )

    text: str | None = None
    """Running text, which is split into sentences and tokens. It is one document."""
    texts: Items[str] | None = None
    """Sentences to tokenize. Each gives exactly one sentence of the answer."""
    tokens: Items[Items[Token]] | None = None
    """Sentences that are already tokenised."""
    features: dict[Name, Items[Items[str]]] | None = None
    """For each layer that the model takes as a feature, its tags in the same shape as `tokens`."""
    model: Name | None = None
    """The name of a model that is being served. It may be left out if there is only one."""
    draw: bool = False
    """Whether to add a drawing of each sentence to the answer."""

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        """Refuse a query that has no input or several, or features that do not fit its tokens."""
        if (self.text, self.texts, self.tokens).count(None) != 2:
            raise ValueError("expected exactly one of text, texts and tokens")
        for layer, tags in (self.features or {}).items():
            if self.tokens is None or list(map(len, tags)) != list(map(len, self.tokens)):
                raise ValueError(f"the feature {layer!r} must have one tag for each token in tokens")
        return self

    @staticmethod
    def parse(body: bytes) -> "Query":
        """Return the query in a request's `body`, or raise a `DataError` that names its first fault."""
        try:
            return Query.model_validate_json(body)
        except ValidationError as error:
            fault = error.errors(include_url=False, include_input=False, include_context=False)[0]
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key:.80}" for key in fault["loc"])[1:]
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            cause = f"unknown key; known: {', '.join(Query.model_fields)}"
        raise DataError(f"{place}: {cause}" if place else cause)


class Record(_Documented):
    """A labelled sentence, as `neuralseq predict --to jsonl` writes it.

    A layer of tags is a list under the layer's name. Its spans, if it has any, are under `NAME_spans`.
    """

    model_config = ConfigDict(extra="allow")

    tokens: list[str]
    text: str | None = None
    """The sentence as it was typed, if the input was text."""
    offsets: list[tuple[int, int]] | None = None
    """Each token's start and end in the input text, counted in Unicode code points."""
    heads: list[int] | None = None
    """Each token's head, counted from 1. The root's head is 0."""
    relations: list[str] | None = None
    """Each token's dependency relation."""
    confidences: dict[str, list[float]] | None = None
    """For each predicted layer, the probability of each token's label, or of the sentence's one label."""
    certainty: float | None = None
    """The lowest confidence in the sentence."""


class Answer(_Documented):
    """The labelled sentences, in the order of the input."""

    sentences: list[Record]
    drawings: list[str] | None = None
    """One HTML fragment for each sentence, if `draw` was true."""


class ModelSummary(_Documented):
    """A model that is being served."""

    name: str
    targets: list[str]
    """The layers that it predicts."""
    features: list[str]
    """The layers that its input must have besides the tokens."""


class Health(_Documented):
    """The state of the service. It answers only after all its models are loaded."""

    status: Literal["ok"]


class Refusal(_Documented):
    """The answer to a request that cannot be served."""

    detail: str
    """The cause."""
