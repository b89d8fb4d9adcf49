"""Further results that a model may offer, beyond those that follow from its `mixture`.

A model offers them by inheriting from one of these classes beside `Model`. Results ask for one
with `model.offer(kind)`, which also looks inside wrappers, and never ask which model they have.
"""

import abc

import numpy as np
from jaxtyping import Float

from jaxbnp.data.scaling import Scaling
from jaxbnp.models.base import Draws


class LagComponents(abc.ABC):
    """A model whose `mixture` has an intercept and then one component for each lag and covariate.

    Each may be a run of normals, all equally long. Its fits have `lag_weights`, `lag_function` and
    `allocations`, and their figures.
    """

    @abc.abstractmethod
    def lag_weights(self, draws: Draws) -> Float[np.ndarray, "chain draw 1+inputs"]:
        """The weight of each component.

        Args:
            draws: What `record` kept, with (chain, draw) in front.

        Returns:
            The weights, in the order of the components of `mixture`.
        """


class LinearComponents(abc.ABC):
    """A model whose components are linear regressions. Its fits have `local_coefficients`."""

    @abc.abstractmethod
    def regressions(
        self, draws: Draws, scaling: Scaling
    ) -> Float[np.ndarray, "chain draw components 1+inputs"]:
        """Each component's intercept and slopes.

        Args:
            draws: What `record` kept, with (chain, draw) in front.
            scaling: The working units.

        Returns:
            The coefficients in the units of the series, in the order of `mixture`'s components.
        """


class CyclicComponents(abc.ABC):
    """A model whose components are cycles. Its fits have `period`."""

    @abc.abstractmethod
    def periods(self, draws: Draws, scaling: Scaling) -> Float[np.ndarray, "chain draw components"]:
        """The period of each component's cycle.

        Args:
            draws: What `record` kept, with (chain, draw) in front.
            scaling: The working units.

        Returns:
            The periods in steps of the series, in the order of `mixture`'s components.
        """
