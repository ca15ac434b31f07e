"""A search space as a config has it: the shape of the config itself, with choices or a range at each leaf."""

from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from neuralseq.errors import ConfigError, did_you_mean


def distributions(space: dict[str, Any], config: Any, prefix: str = "") -> dict[str, BaseDistribution]:
    """By dotted key. A leaf of null is left out."""
    found: dict[str, BaseDistribution] = {}
    for name, value in space.items():
        key, known = prefix + name, config if isinstance(config, dict) else {}
        if value is None:
            continue
        if name not in known:
            raise ConfigError(
                f"the search space has {key}, which this model has not; {did_you_mean(name, known)}"
            )
        if isinstance(value, dict) and "low" not in value:
            found |= distributions(value, config[name], f"{key}.")
        else:
            found[key] = _distribution(key, value)
    return found


def _distribution(key: str, value: Any) -> BaseDistribution:
    try:
        if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
            return CategoricalDistribution(value)
        is_whole = isinstance(value["low"], int) and isinstance(value["high"], int)
        return (IntDistribution if is_whole else FloatDistribution)(**value)
    except (KeyError, TypeError, ValueError) as error:
        raise ConfigError(
            f"expected search.space.{key} as a list of plain values, or as low, high and log or step; "
            f"got {value!r} ({error})"
        ) from None


def admits(distribution: BaseDistribution, value: Any) -> bool:
    if isinstance(distribution, CategoricalDistribution):
        return value in distribution.choices
    assert isinstance(distribution, IntDistribution | FloatDistribution)
    return isinstance(value, int | float) and distribution.low <= value <= distribution.high
