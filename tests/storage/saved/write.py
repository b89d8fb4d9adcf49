"""Add small files of the current format: `python -m tests.storage.saved.write`. Old ones stay."""

import json
import warnings
from pathlib import Path

import pandas as pd

import jaxbnp
from jaxbnp.storage.netcdf import FORMAT
from tests.storage.test_storage import recorded

HERE = Path(__file__).parent
SHORT = {"chains": 2, "draws": 8, "warmup": 30, "thin": 1}

warnings.simplefilter("ignore", jaxbnp.JaxBNPWarning)
y = jaxbnp.datasets.faithful()["waiting"][:30].set_axis(
    pd.period_range("2001", periods=30, freq="D")
)
# What the current format added. The files of earlier formats hold the other kinds of fit.
week, panel = jaxbnp.Structure(season=7), {"old": y, "young": y[-3:]}
results = {
    "tails": jaxbnp.fit(jaxbnp.GPMTD(errors="skew-t"), y, **SHORT),
    "panel": jaxbnp.fit_many(jaxbnp.LinearAR(), panel, structure=week, pool=True, **SHORT),
}

expected = json.loads((HERE / "expected.json").read_text())
for kind, result in results.items():
    if (name := f"format{FORMAT}-{kind}.nc") not in expected:
        result.save(HERE / name)
        expected[name] = recorded(result)
(HERE / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
