"""Every public building block has an example, and it prints what it says."""

import doctest

import pytest

from jaxbnp import kernels
from tests.test_interface import public

PLAIN_TYPES = {"Clock", "Kernel", "State"}  # shown in the package's own docstring
BLOCKS = {name: own for name, own in public(kernels) if name not in PLAIN_TYPES}


def run(documented, names):
    test = doctest.DocTestParser().get_doctest(documented.__doc__, names, "", None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test, clear_globs=False)
    assert attempted
    assert not failed
    return test.globs


@pytest.fixture(scope="module")
def preamble():
    return run(kernels, {})


@pytest.mark.parametrize("name", BLOCKS)
def test_its_example_runs(name, preamble):
    assert name.rpartition(".")[2] + "(" in BLOCKS[name].__doc__.replace(")(", "(")
    run(BLOCKS[name], preamble)
