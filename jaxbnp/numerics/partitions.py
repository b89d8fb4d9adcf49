"""One partition that stands for a posterior over partitions, whatever the draws' labels.

It has the least expected variation of information (Wade and Ghahramani 2018), as far as a greedy
search finds. The loss comes from contingency tables, so no matrix of pairs of items is ever made.
"""

import itertools

import numpy as np
from jaxtyping import Float, Int
from scipy.special import xlogy

Partition = Int[np.ndarray, " items"]
Partitions = Int[np.ndarray, "draws items"]
_Tables = Float[np.ndarray, "draws groups labels"]

_STARTS = 8  # draws from which the search begins
_MOST_PASSES = 20  # in which every item may move


def central_partition(draws: Partitions) -> Partition:
    """The best partition that was found, with its groups numbered from the largest down."""
    starts = draws[np.linspace(0, len(draws) - 1, _STARTS).astype(int)]
    found = [np.zeros_like(draws[0]), *(_descend(start, draws) for start in starts)]
    best = min(found, key=lambda partition: _loss(overlaps(partition, draws)))
    return np.argsort(np.argsort(-np.bincount(best), kind="stable"))[best]


def overlaps(partition: Partition, draws: Partitions) -> _Tables:
    """For each draw, how many items each group shares with each of the draw's labels."""
    groups, labels = int(partition.max()) + 1, int(draws.max()) + 1
    first_cell = labels * partition.astype(int)
    tables = [np.bincount(first_cell + draw, minlength=groups * labels) for draw in draws]
    return np.reshape(tables, (len(draws), groups, labels)).astype(float)


def group_of_each_label(partition: Partition, draws: Partitions) -> Int[np.ndarray, "draws labels"]:
    """Undo label switching: a label stands for the group with which it shares most items."""
    return overlaps(partition, draws).argmax(axis=1)


def group_probabilities(
    partition: Partition, draws: Partitions
) -> Float[np.ndarray, "items groups"]:
    """The share of the draws in which each item's label stands for each group."""
    counts, items = np.zeros((len(partition), int(partition.max()) + 1)), np.arange(len(partition))
    for groups, draw in zip(group_of_each_label(partition, draws), draws, strict=True):
        counts[items, groups[draw]] += 1
    return counts / len(draws)


def _loss(tables: _Tables) -> float:
    """The expected variation of information, times the number of items, up to a constant."""
    sizes = tables[0].sum(axis=1)
    return xlogy(sizes, sizes).sum() - 2 * xlogy(tables, tables).sum() / len(tables)


def _descend(partition: Partition, draws: Partitions) -> Partition:
    """Move items and merge groups, for as long as that lowers the loss."""
    partition = np.unique(partition, return_inverse=True)[1]
    for _ in range(_MOST_PASSES):
        partition, tables = _merged(partition, overlaps(partition, draws))
        moved = np.unique(_best_groups(partition, tables, draws), return_inverse=True)[1]
        if _loss(overlaps(moved, draws)) >= _loss(tables):
            break
        partition = moved
    return partition


def _best_groups(partition: Partition, tables: _Tables, draws: Partitions) -> Partition:
    """For each item, the group in which it would add least to the loss if the others stayed."""

    def rise(count: np.ndarray) -> np.ndarray:
        """That of n log n, as a count grows by one."""
        return xlogy(count + 1, count + 1) - xlogy(count, count.clip(0))

    sizes, items = tables[0].sum(axis=1), np.arange(len(partition))
    joining, staying = np.zeros((len(sizes), len(items))), np.zeros(len(items))
    for to_join, to_stay, draw in zip(rise(tables), rise((tables - 1).clip(0)), draws, strict=True):
        joining += to_join[:, draw]
        staying += to_stay[partition, draw]
    costs = rise(sizes)[:, None] - 2 * joining / len(draws)
    costs[partition, items] = rise(sizes - 1)[partition] - 2 * staying / len(draws)
    return costs.argmin(axis=0)


def _merged(partition: Partition, tables: _Tables) -> tuple[Partition, _Tables]:
    """Merge the pair of groups that gains most, until none gains."""

    def change(pair: tuple[int, int]) -> float:
        apart = tables[:, pair]
        return _loss(apart.sum(axis=1, keepdims=True)) - _loss(apart)

    while pairs := list(itertools.combinations(range(tables.shape[1]), 2)):
        kept, dropped = best = min(pairs, key=change)
        if change(best) >= 0:
            break
        tables[:, kept] += tables[:, dropped]
        tables = np.delete(tables, dropped, axis=1)
        partition = np.where(partition == dropped, kept, partition - (partition > dropped))
    return partition, tables
