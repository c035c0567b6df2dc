"""Ctrl-C at a chosen point of a fit."""

import itertools
from contextlib import contextmanager

import pytest

from jaxdecon.io.results._journal import Journal


@contextmanager
def interrupted(after):
    """Within the block, a fit is stopped once it has kept so many new chunks."""
    write, written = Journal.write, itertools.count(1)

    def write_and_stop(journal, record):
        write(journal, record)
        if next(written) == after:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Journal, "write", write_and_stop)
        yield
