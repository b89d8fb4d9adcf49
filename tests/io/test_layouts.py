"""A file in any layout is read back exactly or refused with its cause, and nothing else happens."""

import io
import re
import subprocess
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxbnp import InputError, read_series, read_table
from tests.io.layouts import random_case

# What these files can truly leave open.
AMBIGUOUS = "ambiguous date"


def read_back(seed, path):
    """Whether the case is "read" or "refused". Anything else fails."""
    family, data, expected, by = random_case(seed)
    path.write_bytes(data)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = read_table(path, by=by).iloc[:, 0] if by else read_series(path, expected.name)
        except InputError as error:
            if re.search(AMBIGUOUS, str(error)):
                return "refused"
            raise
        if by:
            with pytest.raises(InputError, match=f"'{by}' seems to hold 2 series"):
                read_series(path, expected.name)
    np.testing.assert_array_equal(found, expected)
    times, wanted = found.index, expected.index
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    elif times.dtype.kind == "i":
        wanted = wanted.year
    elif times.tz is not None:  # either the local times or the instants, as the file gives them
        same_zone = wanted.tz is not None and str(times.tz) == "UTC"
        times = times.tz_convert(wanted.tz) if same_zone else times
        times, wanted = times.tz_localize(None), wanted.tz_localize(None)
    assert list(times) == list(wanted)
    said = [str(own.message) for own in caught if "gap code" not in str(own.message)]
    assert any("left out" in own for own in said) == (family in ("second table", "coarser"))
    assert all("left out" in own or "clocks go back" in own for own in said)
    return "read"


@pytest.mark.parametrize("count", [60, pytest.param(5000, marks=pytest.mark.study)])
def test_random_layouts(tmp_path, count):
    outcomes = Counter()
    for seed in range(count):
        try:
            outcomes[read_back(seed, tmp_path / "data.csv")] += 1
        except BaseException as error:
            error.add_note(f"The seed is {seed}.")
            raise
    print(outcomes)
    assert outcomes["read"] > 0.95 * count


def damaged(seed):
    rng = np.random.default_rng(seed)
    _, data, expected, _ = random_case(seed)
    if data.startswith(b"\xff\xfe") and seed % 10:  # which nearly any damage leaves undecodable
        data = data.decode("utf-16").encode()
    if seed % 25 == 0:
        frame, buffer = expected.tz_localize(None).to_frame("flow"), io.BytesIO()
        frame.to_parquet(buffer) if seed % 50 else frame.to_excel(buffer, engine="openpyxl")
        data = buffer.getvalue()
    pieces = [*'0123456789,;.-:/"# \t\n\0Qé', "1e308", "9" * 30, "-1", "NA", "\n\n", "0000", "9999"]
    for _ in range(rng.integers(1, 5)):
        at, other = sorted(rng.integers(len(data) + 1, size=2))
        piece = pieces[rng.integers(len(pieces))].encode()
        data = [
            data[:at] + piece + data[at + rng.integers(3) :],
            data[:at] + data[other:],
            data[:other] + data[at:],
            data.replace(data[at : at + rng.integers(1, 4)] or b",", piece),
        ][rng.choice(4, p=[0.5, 0.15, 0.1, 0.25])]
    return data


def fuzz(path, count):
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", category=UserWarning)
    calls = [
        read_series,
        read_table,
        lambda p: read_series(p, "flow"),
        lambda p: read_table(p, by=1),
    ]
    outcomes = Counter()
    for seed in range(count):
        Path(path).write_bytes(damaged(seed))
        began = time.process_time()
        try:
            outcomes[type(calls[seed % 4](path)).__name__] += 1
        except InputError:
            outcomes["InputError"] += 1
        except BaseException as error:
            error.add_note(f"The seed is {seed}.")
            raise
        assert time.process_time() - began < 5, seed
    print(outcomes)


@pytest.mark.study
def test_damage_raises_only_input_errors(tmp_path):
    code = f"from tests.io.test_layouts import fuzz; fuzz({str(tmp_path / 'data')!r}, 10_000)"
    root = Path(__file__).parents[2]
    assert subprocess.run([sys.executable, "-c", code], cwd=root, timeout=1800).returncode == 0
