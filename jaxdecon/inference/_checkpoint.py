"""Carry on a broken fit, by reading back the chunks that it had computed.

A fit is a fixed function of its data, options and seed. So it starts again from the top, and each
costly piece that the journal holds is read instead of computed. No stage needs its own way to save
its state, and the draws are those of an unbroken run.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

from jaxdecon.io.results._journal import Journal, Record

_JOURNAL: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextmanager
def using(journal: Journal | None) -> Iterator[None]:
    """Within the block, `cached` reads and writes this journal."""
    token = _JOURNAL.set(journal)
    try:
        yield
    finally:
        _JOURNAL.reset(token)


def cached(
    label: str,
    compute: Callable[[], list[Any]],
    like: Callable[[], Any],
    random: np.random.Generator | None = None,
) -> list[Any]:
    """`compute()`, or what it gave before: pytrees of NumPy arrays, all of one shape.

    `like()` has their structure; a leaf of it that has a `shape` is checked against the journal's.
    `random` is a generator that `compute` draws from.
    """
    journal = _JOURNAL.get()
    if journal is None:
        return compute()
    if (record := journal.read()) is not None:
        leaves, structure = jax.tree.flatten(like())
        arrays = _with_flags(record.arrays, leaves)
        if record.label == label and _agree(arrays, leaves):
            if random is not None:
                random.bit_generator.state = record.random
            return [jax.tree.unflatten(structure, row) for row in zip(*arrays, strict=True)]
        warnings.warn(
            f"{journal.folder}: the fit now takes another course than the one recorded, as it can "
            f"after an upgrade. It goes on from the last chunk that agrees.",
            stacklevel=1,
        )
        journal.withdraw()
    with using(None):
        trees = compute()
    arrays = [np.stack(each) for each in zip(*map(jax.tree.leaves, trees), strict=True)]
    journal.write(Record(label, arrays, None if random is None else random.bit_generator.state))
    return trees


def _with_flags(arrays: list[Any], leaves: list[Any]) -> list[Any]:
    """A chunk from before its sampler flagged divergences lacks that last array."""
    if arrays and len(leaves) == len(arrays) + 1 and getattr(leaves[-1], "dtype", None) == np.bool_:
        return [*arrays, np.zeros((len(arrays[0]), *leaves[-1].shape), bool)]
    return arrays


def _agree(arrays: list[Any], leaves: list[Any]) -> bool:
    return len(arrays) == len(leaves) and all(
        getattr(leaf, "shape", array.shape[1:]) == array.shape[1:]
        for array, leaf in zip(arrays, leaves, strict=True)
    )
