"""The public surface is deliberate, documented, and never shrinks.

To add to it, append the lines that `python -m tests.test_interface` prints to interface.txt.
"""

import inspect
import re
from pathlib import Path

import pytest

import jaxbnp
from tests.test_docs import ROOT

pytestmark = pytest.mark.quick
PINNED = Path(__file__).with_name("interface.txt")


def public(module=jaxbnp, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public(value, f"{prefix}{name}.")
        elif callable(value):
            yield prefix + name, value


def signature(function):
    """Names, kinds and plain defaults, which are what callers depend on."""
    parameters = [
        own.replace(
            annotation=own.empty,
            default=own.default
            if re.fullmatch(r"[^<]*|<class.*_empty'>", repr(own.default))
            else ...,
        )
        for own in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(parameters))


def surface():
    made_by_the_package = {
        "numpyro.ExportedModel",
        "Fits",
        "Backtest",
        "Check",
        "Fit",
        "Forecast",
        "ImpulseResponse",
        "Outcome",
        "PriorPredictive",
        "Stack",
        "Stationary",
        "Transition",
    }
    for name, value in public():
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        plain = is_error or name in made_by_the_package or name == "kernels.Kernel"
        yield name if plain else name + signature(value)
        inherits_all = inspect.isclass(value) and jaxbnp.Model in value.__bases__
        if inspect.isclass(value) and not is_error and not inherits_all:
            for member in set(dir(value)) - set(dir(tuple)):
                own = getattr(value, member)
                if not member.startswith("_"):
                    yield f"{name}.{member}" + (signature(own) if inspect.isfunction(own) else "")


def test_the_surface_is_the_pinned_one():
    assert set(surface()) == set(PINNED.read_text().splitlines())


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    names = [name.split(".")[-1] for name, _ in public()]
    assert not [name for name in names if not re.search(rf"`{name}\b", reference)]


if __name__ == "__main__":
    print("\n".join(sorted(set(surface()) - set(PINNED.read_text().splitlines()))))
