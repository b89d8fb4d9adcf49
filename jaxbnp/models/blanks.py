"""A model apart from the numbers in its prior, so that one compiled program serves any values.

A zero stays in the model, since it may leave a part out.
"""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax

from jaxbnp.models.base import Model


def blank(model: Model) -> Model:
    """The same for all models that differ only in those numbers."""
    return _mapped(model, lambda _: 1.0)


def numbers(model: Model) -> tuple[float, ...]:
    found: list[float] = []
    _mapped(model, found.append)
    return tuple(found)


def filled_in(model: Model, values: Sequence[Any]) -> Model:
    """With these `numbers`, which may be traced."""
    each = iter(values)
    return _mapped(model, lambda _: next(each))


def _mapped(model: Model, change: Callable[[float], Any]) -> Model:
    if not type(model).__module__.startswith("jaxbnp."):  # a user's code may need plain numbers
        return model
    if isinstance(inner := getattr(model, "model", None), Model):
        return _unchecked(model, model=_mapped(inner, change))
    if (prior := getattr(model, "_prior", None)) is None:
        return model
    fields = {field.name: getattr(prior, field.name) for field in dataclasses.fields(prior)}
    fields = jax.tree.map(lambda a: change(a) if isinstance(a, float) and a else a, fields)
    return _unchecked(model, prior=_unchecked(prior, **fields))


def _unchecked(frozen: Any, **changes: Any) -> Any:
    own = copy.copy(frozen)
    vars(own).update(changes)
    return own
