"""The public surface is deliberate, documented, and never shrinks.

To add to it, append the lines that `python -m tests.test_interface` prints to interface.txt.
"""

import inspect
import re
from pathlib import Path

import pytest

import jaxbnp

pytestmark = pytest.mark.quick
PINNED = Path(__file__).with_name("interface.txt")
# Users do not build these, so their constructors are private.
MADE_BY_THE_PACKAGE = {
    "numpyro.ExportedModel",
    "Fits",
    "Backtest",
    "Check",
    "Fit",
    "FitPlots",
    "Forecast",
    "ImpulseResponse",
    "JointFit",
    "JointForecast",
    "JointImpulseResponse",
    "Outcome",
    "Regimes",
    "Total",
    "PriorPredictive",
    "Stack",
    "Stationary",
    "Transition",
}


def public(module=jaxbnp, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public(value, f"{prefix}{name}.")
        elif callable(value):
            yield prefix + name, value


def signature(function):
    """Names, kinds and plain defaults, which are what callers depend on."""
    plain = [
        own.replace(
            annotation=own.empty,
            default=own.default
            if re.fullmatch(r"[^<]*|<class.*_empty'>", repr(own.default))
            else ...,
        )
        for own in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(plain))


def only_implements(cls):
    """Whether a class implements a public base class, whose members are then its public ones."""
    return cls is not jaxbnp.Layer and bool(
        {jaxbnp.Model, jaxbnp.priors.Distribution} & set(cls.__mro__[1:])
    )


def surface():
    for name, value in public():
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        plain = is_error or name in MADE_BY_THE_PACKAGE or name == "kernels.Kernel"
        yield name if plain else name + signature(value)
        if inspect.isclass(value) and not is_error and not only_implements(value):
            for member in set(dir(value)) - set(dir(tuple)):
                own = getattr(value, member)
                if not member.startswith("_"):
                    yield f"{name}.{member}" + (signature(own) if inspect.isfunction(own) else "")


def parameters(line):
    """(name, default) of the positional parameters, and of the others."""
    parts = line.rstrip(")").partition("(")[2].partition("*, ")[::2]
    return [[own.partition("=")[::2] for own in part.split(", ") if own] for part in parts]


def honours(now, then):
    """Whether every call that suited one line suits the other. A default may become None."""
    (front, back), (old_front, old_back) = parameters(now), parameters(then)
    new, old = dict(front + back), dict(old_front + old_back)
    return (
        list(dict(front))[: len(old_front)] == list(dict(old_front))
        and all(new.get(name) in (default, "None") for name, default in old.items())
        and all(default for name, default in new.items() if name not in old)
    )


def test_the_surface_is_pinned_and_honours_every_line_that_ever_was():
    now, pinned = {own.split("(")[0]: own for own in surface()}, PINNED.read_text().splitlines()
    assert set(now.values()) <= set(pinned)
    assert [own for own in pinned if not honours(now[own.split("(")[0]], own)] == []


@pytest.mark.parametrize("now", ["f(b, a=1)", "f(a, b=2)", "f(a, *, b=1)", "f(a, b=1, *, c)"])
def test_a_break_is_noticed(now):
    assert honours("f(a, b=1, *, c=0)", "f(a, b=1)")
    assert not honours(now, "f(a, b=1)")


if __name__ == "__main__":
    print("\n".join(sorted(set(surface()) - set(PINNED.read_text().splitlines()))))
