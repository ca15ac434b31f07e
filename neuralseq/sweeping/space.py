"""Conversion of the config's `search.space` to Optuna distributions."""

from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from neuralseq.errors import ConfigError, did_you_mean


def distributions(space: dict[str, Any], config: Any, prefix: str = "") -> dict[str, BaseDistribution]:
    """Return the Optuna distribution of each searched setting, by its dotted key.

    Args:
        space: The search space. It is nested like the config, with a list of choices or a range at each leaf.
            A leaf that is None is left out.
        config: The matching part of the config. A key that it does not have raises a `ConfigError`.
        prefix: The dotted key of that part, with a final dot, or "" at the top level.
    """
    found: dict[str, BaseDistribution] = {}
    for name, value in space.items():
        key, known = prefix + name, config if isinstance(config, dict) else {}
        if value is None:
            continue
        if name not in known:
            raise ConfigError(
                f"the search space has {key}, which this model does not have; {did_you_mean(name, known)}"
            )
        if isinstance(value, dict) and "low" not in value:
            found |= distributions(value, config[name], f"{key}.")
        else:
            found[key] = _distribution(key, value)
    return found


def _distribution(key: str, value: Any) -> BaseDistribution:
    """Return the distribution for the setting `key`, from a list of choices or a `low` and `high` range."""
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
    """Return whether `value` is one of the distribution's choices, or lies within its range."""
    if isinstance(distribution, CategoricalDistribution):
        return value in distribution.choices
    assert isinstance(distribution, IntDistribution | FloatDistribution)
    return isinstance(value, int | float) and distribution.low <= value <= distribution.high
