"""Rerun the studies of the four papers: `python -m benchmarks.studies [PAPER ...]`."""

import argparse
import importlib

from benchmarks.common import chosen

PAPERS = ("deyoreo_kottas", "heiner_kottas", "mueller_west_maceachern", "tang_ghosal")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)}")
parser.add_argument("--replications", type=int, help="the number of series in each simulation")
parser.add_argument("--salmon", help="a CSV of year,escapement for Heiner and Kottas's pink salmon")
options = parser.parse_args()
for paper in chosen(parser, "paper", options.papers, PAPERS):
    study = importlib.import_module(f"benchmarks.studies.{paper}")
    study.main(replications=options.replications, salmon=options.salmon)
