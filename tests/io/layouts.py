"""Random series in random layouts, with what each should be read as."""

import csv
import io
from typing import NamedTuple

import numpy as np
import pandas as pd


def week(time):
    return time.isocalendar().week


def iso_year(time):
    return time.isocalendar().year


# For each frequency, the ways to write a time: names of columns, and a format or function for each.
# An empty name is one that the reader cannot know.
STYLES = {
    "YS": [{"Year": "%Y"}, {"": "%Y"}, {"date": "%Y-%m-%d"}],
    "QS": [
        {"": lambda t: f"{t.year} Q{t.quarter}"},
        {"Period": lambda t: f"FY{t:%y} Q{t.quarter}"},
        {"": lambda t: f"{t.quarter}Q{t:%y}"},
        {"qtr": lambda t: f"{t.year}{t.quarter}"},
        {"": lambda t: f"{t.year}.{t.quarter}"},
        {"time": lambda t: f"{t.year + (t.quarter - 1) / 4:g}"},
        {"Year": "%Y", "": lambda t: f"Q{t.quarter}"},
        {"": "%Y", "Qtr": lambda t: t.quarter},
    ],
    "MS": [
        *({"": style} for style in ("%Y-%m", "%Y%m", "%b %Y", "%Y %b", "%YM%m", "%Y.%m", "%m.%Y")),
        {"Date": lambda t: t.year + t.month / 100},
        {"": lambda t: f"{t.year + (t.month - 0.5) / 12:.4f}"},
        {"YR": "%Y", "MO": "%m"},
        {"Year": "%Y", "": "M%m"},
        {"": "%Y", "Monat": "%B"},
        {"Year": "%Y", "": lambda t: t.month},
    ],
    "W-MON": [
        {"": "%G-W%V"},
        {"yearweek": "%G%V"},
        {"week": "%G-%V"},
        {"Year": iso_year, "Week": week},
        {"": "%d %b %Y"},
    ],
    "D": [
        *({"": style} for style in ("%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%Y-%j")),
        {"date": "%Y%j"},
        {"date": "%y%m%d"},
        {"date": "%d%m%Y"},
        {"": lambda t: int(t.timestamp())},
        {"YEAR": "%Y", "DOY": lambda t: t.day_of_year},
        {"yyyy": "%Y", "mm": "%m", "dd": "%d"},
    ],
    "h": [
        *({"": style} for style in ("%Y-%m-%d %H:%M", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%dT%H%M")),
        {"": "%d %b %Y %H:%M CEST"},
        {"": lambda t: int(1000 * t.timestamp())},
        {"date": "%Y-%m-%d", "time": "%H%M"},
        {"date": "%Y%m%d", "hour": lambda t: 100 * t.hour},
        {"date": "%Y-%m-%d", "": "%I:%M %p"},
        {"Year": "%Y", "Month": "%m", "Day": "%d", "Hour": "%H"},
    ],
    "15min": [
        {"date": "%Y-%m-%d", "HHMM": lambda t: 100 * t.hour + t.minute},
        {"YY": "%Y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M"},
        {"": "%Y%m%d%H%M%S"},
    ],
}
FAMILIES = ("plain", "long", "second table", "coarser", "across", "months across", "clocks", "rdb")


class Case(NamedTuple):
    family: str
    data: bytes
    expected: pd.Series
    by: str | None


def random_case(seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    def chance(p=0.3):
        return rng.random() < p

    family = pick(FAMILIES)
    freq = {"coarser": "MS", "months across": "MS", "clocks": "h"}.get(family, pick([*STYLES]))
    start = pd.Timestamp("1985-01-01") + pd.Timedelta(days=int(rng.integers(4000)))
    start += pd.Timedelta(hours=int(rng.integers(24)) * (freq in ("h", "15min")))
    times = pd.date_range(start, periods=rng.integers(14, 40), freq=freq)
    style = pick([s for s in STYLES[freq] if [*s] == [""] or family != "across"])
    if family == "clocks":
        zone, day = pick([("Europe/Paris", "2023-10-28"), ("America/Chicago", "2021-11-06")])
        times = pd.date_range(f"{day} 20:00", periods=len(times), freq="h", tz=zone)
        style = {"time": pick(["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M %Z", "%Y-%m-%dT%H:%M%z"])}
    elif family == "coarser":
        style = {"": pick(["%Y %b", "%Y-%m", "%YM%m", "%Y%m"])}
    level, decimals = pick([0, 50, 2000, 1e6]), pick([0, 1, 2])
    values = rng.normal(level, 5 + level / 50, (2, len(times))).round(decimals)
    values[:, rng.integers(1, len(times) - 1, rng.integers(3))] = np.nan
    delimiter = pick(",,;\t| ")
    comma, gap = delimiter in ";\t" and chance(), pick(["NA", "-", ""][: 3 - (delimiter == " ")])

    def number(value):
        return gap if np.isnan(value) else f"{value:.{decimals}f}".replace(".", ",."[not comma])

    def stamp(time):
        return [own(time) if callable(own) else time.strftime(own) for own in style.values()]

    order = np.arange(len(times))[:: -1 if chance() else 1]
    header = [*(name or pick(["Ref", "x1", "quando"]) for name in style), "flow"]
    rows = [[*stamp(times[at]), number(values[0, at])] for at in order]
    others = [[*stamp(times[at]), number(values[1, at])] for at in order]
    if family == "long":
        names = pick([("north", "south"), (7, 12)])
        header = ["site", *header]
        rows = [
            [name, *row] for name, own in zip(names, (rows, others), strict=True) for row in own
        ]
        rows = (
            [rows[at // 2 + at % 2 * len(times)] for at in range(len(rows))] if chance() else rows
        )
    elif family == "second table":
        rows += [[], *[["Revised"]] * chance(0.5), [*header[:-1], "stock"], *others]
    elif family == "coarser":
        years = [[year, number(level + 1)] for year in times.year.unique()]
        rows = pick([years + rows, rows + years])
    elif family == "across":
        header = ["Name", "Code", *(row[0] for row in rows)]
        rows = [
            [n, n[:2], *(row[1] for row in own)] for n, own in [("other", others), ("flow", rows)]
        ]
    elif family == "months across":
        grid = (
            pd.Series(values[0], [times.year, times.month]).unstack().reindex(columns=range(1, 13))
        )
        header = ["Year", *pd.date_range("2000", periods=12, freq="MS").strftime("%b"), "Annual"]
        rows = [[year, *map(number, [*own, own.mean()])] for year, own in grid.iterrows()]
    elif family == "rdb":
        rows = [["5s", *["20d"] * len(style), "14n"], *(["USGS", *row] for row in rows)]
        header = ["agency", *header]
    elif family == "plain" and chance():
        rows.insert(0, [*"-" * len(style), pick(["m3/s", "(t)", "-"])])
    if family in ("plain", "long") and chance():
        header = [f"# {header[0]}", *header[1:]] if delimiter != " " else ["#", *header]
    titles = pick([[], [["Monthly report"], []], [["# Station 12"], ["# made 2020-01-01"]]])
    rows = [*titles, header, *rows, *pick([[], [], [[], ["Source: agency"]]])]
    if delimiter != " " and chance():  # as a spreadsheet saves it
        rows = [[*row, *[""] * (len(header) - len(row))] for row in rows]
    text = io.StringIO()
    for row in rows:
        if len(row) == 1:
            text.write(f"{row[0]}\n")
        else:
            csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(row)
    data = text.getvalue().replace("\n", pick(["\n", "\r\n"]))
    data = data.encode(pick(["utf-8", "utf-8-sig", "utf-16"]))
    expected = pd.Series(values[0], times, name=None if family == "months across" else "flow")
    return Case(family, data, expected, "site" if family == "long" else None)
