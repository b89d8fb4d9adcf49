"""What the fitting of a panel reads off its members' data, in NumPy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxbnp.data.design import Data
from jaxbnp.layers.pooling import prior
from jaxbnp.layers.structure.prior import SCALARS
from jaxbnp.layers.structure.seasons import wave_basis
from jaxbnp.models.base import Draws, Variable

_MOST_WAVE = 2.0  # magnitudes, so that no one series sets the scale of the seasons


class Outline(NamedTuple):
    """What decides whether a series suits the joint model, and the room that it needs there."""

    rows: int
    gaps: int
    young: bool  # whether it is too short for a rough fit of its season

    @classmethod
    def of(cls, data: Data) -> "Outline":
        gaps, young = data.constants["gap_used"].sum(), data.constants["young"]
        return cls(int(data.mask.sum()), int(gaps), bool(young))


def usual_scales(members: Sequence[Data]) -> dict[str, Any]:
    """The `relative_size` and the `wave_sd` of a pool, from the rough fits of these series."""
    constants = [data.constants for data in members]
    constants = [each for each in constants if not each["young"]] or constants
    sizes = np.array([each["size"] / each["magnitude"] for each in constants])
    first, usual = constants[0], float(np.median(sizes))
    if first["young"]:
        return {"relative_size": usual, "wave_sd": usual * np.exp(first["log_wave_sd"])}
    waves = np.array([each["start"][len(SCALARS) :][: len(first["pull"])] for each in constants])
    squares = (sizes[:, None] * waves).clip(-_MOST_WAVE, _MOST_WAVE) ** 2
    # A sine and its cosine have one scale, since the start of the year is arbitrary.
    alike = first["frequency"][:, None] == first["frequency"]
    mean_squares = squares.mean(axis=0) @ alike / alike.sum(axis=0)
    return {"relative_size": usual, "wave_sd": np.sqrt(mean_squares)}


def shared_variables(draws: Draws, panel: Data) -> dict[str, Variable]:
    """The quantities of a joint run that no switch of labels can change."""
    numbers, waves = map(np.asarray, prior.split(draws["panel_means"], panel))
    names = [*prior.NAMES, *(f"model {i}" for i in range(numbers.shape[-1] - len(prior.NAMES)))]
    shared, ordered = prior.of_numbers(len(names))[0] > 0, np.sort(draws["pool_cluster"], axis=-1)
    labels = {"number": np.array(names)[shared].tolist()}
    return {
        "concentration": Variable(draws["panel_concentration"]),
        "n_clusters": Variable(1 + (np.diff(ordered, axis=-1) > 0).sum(axis=-1)),
        "mean": Variable(numbers[..., shared], ("number",), coords=labels),
        "wave": Variable(waves[..., panel.constants["pull"][0] > 0], ("wave",)),
    }


def relative_season(
    draws: Draws, data: Data, ticks: Int[np.ndarray, " times"]
) -> Float[np.ndarray, " times"]:
    """A member's first season as a share of its level, at these ticks of the panel's calendar."""
    constants, waves = data.constants, draws["structure_waves"].mean(axis=(0, 1))
    basis = wave_basis(constants["frequency"], constants["phase"], ticks - constants["pool_offset"])
    return basis @ waves / constants["magnitude"]
