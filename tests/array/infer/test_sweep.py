"""Two sources have too many modes for a test from a cold start. So chains start at the truth."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxdecon.array._infer._sampler import State
from tests.inference import models


@pytest.mark.usefixtures("x64")
def test_sweeps_over_two_sources_keep_the_joint_distribution():
    model = models.default(sources=2)

    def before_and_after(key):
        keys = jax.random.split(key, 12)
        truth = model.sample_prior(keys[0])
        data = model.simulate(keys[1], truth)
        end = jax.lax.scan(lambda state, key: model.step(key, state, data), State(truth), keys[2:])
        both = jax.tree.map(lambda *each: jax.numpy.stack(each), truth, end[0].position)
        return jax.vmap(lambda each: (models.of_default(each), model.log_likelihood(each, data)))(
            both
        )

    keys = jax.random.split(jax.random.key(0), 600)
    found = jax.tree.leaves(jax.jit(lambda keys: jax.lax.map(before_and_after, keys))(keys))
    values = np.concatenate([np.reshape(each, (2 * len(keys), -1)) for each in found], axis=1)
    ranks = stats.rankdata(values, axis=0).reshape(len(keys), 2, -1) - len(keys) - 0.5
    changes = np.hstack([np.diff(each, axis=1)[:, 0] for each in (ranks, np.abs(ranks))])
    assert changes.any(axis=0).all()
    scores = changes.sum(axis=0) / np.linalg.norm(changes, axis=0)
    assert np.abs(scores).max() < stats.norm.isf(1e-3 / 2 / len(scores))
