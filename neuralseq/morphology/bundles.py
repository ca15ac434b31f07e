"""Bundles of morphological features, as the FEATS column of CoNLL-U writes them: `Case=Nom|Number=Sing`."""

from collections.abc import Mapping
from functools import lru_cache

NO_FEATURES = "_"
"""The bundle of a word that has no features."""


def parse_bundle(bundle: str) -> dict[str, str]:
    """Return the value of each feature in `bundle`.

    Several values of one feature stay together as one value, in sorted order. A layered feature, such as
    `Number[psor]`, is a feature of its own.

    Raises:
        ValueError: If `bundle` is neither `_` nor a list of `Name=Value` in which no name is repeated.

    Example:
        >>> parse_bundle("PronType=Rel,Int|Number[psor]=Sing")
        {'PronType': 'Int,Rel', 'Number[psor]': 'Sing'}
    """
    features: dict[str, str] = {}
    for item in () if bundle == NO_FEATURES else bundle.split("|"):
        name, _, value = item.partition("=")
        if not name or not value:
            raise ValueError(f"expected features such as Case=Nom|Number=Sing, or _, got {bundle!r}")
        if name in features:
            raise ValueError(f"the feature {name} is repeated in {bundle!r}")
        features[name] = ",".join(sorted(value.split(","), key=str.lower))
    return features


def format_bundle(features: Mapping[str, str]) -> str:
    """Return the bundle of `features`, in the case-insensitive order that Universal Dependencies requires.

    Example:
        >>> format_bundle({"NumType": "Card", "Number": "Sing"})
        'Number=Sing|NumType=Card'
    """
    items = (f"{name}={value}" for name, value in features.items())
    return "|".join(sorted(items, key=str.lower)) or NO_FEATURES


@lru_cache(maxsize=8192)
def sorted_bundle(bundle: str) -> str:
    """Return `bundle` with its features and values in order. It raises the errors of `parse_bundle`."""
    return format_bundle(parse_bundle(bundle))
