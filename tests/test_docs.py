"""The examples in the README and the manual run as printed, with their chains cut short."""

import ast
import re
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

import jaxbnp
from jaxbnp.inference.sampling.runner import run_chains
from tests.known import Regressions

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def name(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def short_chains(*args, draws, warmup, thin, **options):
    return run_chains(*args, draws=min(draws, 50), warmup=min(warmup, 150), thin=1, **options)


# These compile samplers that no other test needs. Elsewhere, give an example a model and a padded
# length that the tests already fit: see SHARING in conftest.py.
STUDIES = {"docs/methods/gpmtd.md", "docs/numpyro.md", "docs/panels.md"}
# These are studies too, and also run with a small model in the place of the one named.
SMALL = {"docs/latent.md": "TanhAR", "docs/selection.md": "LocalAR"}
SMALL |= {"docs/counts.md": "LinearAR", "docs/joint.md": "LinearAR"}
RUNS = [
    pytest.param(page, {}, id=own, marks=[pytest.mark.study] * (own in {*STUDIES, *SMALL}))
    for page, own in zip(PAGES, map(name, PAGES), strict=True)
    if examples(page)
]
RUNS += [
    pytest.param(ROOT / page, {model: Regressions}, id=f"{page}, small")
    for page, model in SMALL.items()
]


@pytest.mark.filterwarnings("ignore::jaxbnp.JaxBNPWarning")
@pytest.mark.parametrize(("page", "stand_ins"), RUNS)
def test_examples_run(page, stand_ins, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxbnp.inference.rounds.run_with_shared_warmup", short_chains)
    monkeypatch.setattr("jaxbnp.inference.rounds._FEWEST_TO_CONTINUE", float("inf"))  # one round
    for own, stand_in in stand_ins.items():
        monkeypatch.setattr(jaxbnp, own, stand_in)
    namespace = {"__name__": "__main__"}
    try:
        for example in examples(page):
            exec(compile(example, page.name, "exec"), namespace)
    finally:
        jax.config.update("jax_enable_x64", False)  # as NumPyro's examples found it
        plt.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [name(page) for page in PAGES[1:] if f"({name(page)})" not in readme] == []


def private_names(code):
    """What the code takes from jaxbnp that no `__all__` offers."""
    offered = {"jaxbnp": jaxbnp, "jaxbnp.kernels": jaxbnp.kernels, "jaxbnp.priors": jaxbnp.priors}
    offered |= {own: getattr(jaxbnp.kernels, own) for own in ("allocations", "conjugate", "sticks")}
    used = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxbnp"):
            used += [(node.module, own.name) for own in node.names]
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in offered:
            used.append((ast.unparse(node.value), node.attr))
        elif isinstance(node, ast.Attribute) and node.attr.startswith("_"):
            used.append(("", node.attr))
    return {own for home, own in used if own not in getattr(offered.get(home), "__all__", ())}


@pytest.mark.filterwarnings("ignore::jaxbnp.JaxBNPWarning")
def test_a_model_on_our_sticks_has_its_components_counted():
    namespace = {"__name__": "__main__"}
    exec(examples(ROOT / "docs/extending.md")[0].partition("\nmodel = ")[0], namespace)
    fit = jaxbnp.fit(namespace["MixtureAR"](), jaxbnp.simulate.mixture_ar(150), thin=1, draws=100)
    assert {"concentration", "n_components"} <= set(fit.summary().index)
    assert 1 <= len(fit.regimes()) <= fit.posterior["n_components"].max() <= namespace["K"]


def test_the_fifth_model_is_built_from_public_blocks_alone():
    code = examples(ROOT / "docs/extending.md")[0]
    assert all(f"{module}." in code for module in ("allocations", "conjugate", "sticks"))
    assert private_names(code) == set()
    planted = "from jaxbnp.numerics.variates import gamma\nsticks.log_share(fit._run)"
    assert private_names(planted) == {"gamma", "log_share", "_run"}
