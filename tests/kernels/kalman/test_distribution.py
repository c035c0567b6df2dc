"""NUTS runs on the distribution in the example of docs/kernels.md, which `test_docs.py` checks."""

import subprocess
import sys

import jax
import numpy as np
import numpyro
import pytest
from numpyro.infer.util import log_density

from jaxdecon_kernels import kalman
from tests.kernels import state_spaces
from tests.kernels.oracles import check_transforms, draw_moments, jit

pytestmark = pytest.mark.usefixtures("x64")

COUNT = 6


def problem():
    """Time-varying, with inputs, singular process noise and gaps."""
    random = np.random.default_rng(0)
    model = state_spaces.general(random, (COUNT,))
    model = model._replace(transition_cov=state_spaces.covariance(random, 3, 1))
    model = state_spaces.with_inputs(random, model, COUNT)
    return model, state_spaces.observe(random, model, COUNT)


def test_draws_have_the_moments_of_the_dense_joint_gaussian_and_are_independent():
    model, _ = problem()
    distribution = kalman.LinearGaussianSSM(model, COUNT)
    found = jit(lambda given: draw_moments(lambda key: given.sample(key, (2,))))(distribution)
    mean, cov, emission, noise = state_spaces.joint(model, COUNT)
    mean = emission @ mean + state_spaces.intercepts(model, "emission", COUNT).ravel()
    np.testing.assert_allclose(found[0], np.tile(mean, 2), atol=1e-8)
    cov = emission @ cov @ emission.T + noise
    np.testing.assert_allclose(found[1], np.kron(np.eye(2), cov), atol=1e-8)


@pytest.mark.parametrize("shape", [(), (4,), (1, 4)])
def test_sample_shapes_lead(shape):
    distribution = kalman.LinearGaussianSSM(problem()[0], COUNT)
    drawn = jax.eval_shape(lambda key: distribution.sample(key, shape), jax.random.key(0))
    assert drawn.shape == distribution.shape(shape) == (*shape, COUNT, 2)
    assert jax.eval_shape(distribution.log_prob, drawn).shape == shape


def test_series_with_gaps_in_a_plate_have_the_dense_log_density():
    model, observations = problem()
    series = np.stack([observations, observations[::-1]])

    def program(model, series):
        with numpyro.plate("series", 2):
            distribution = kalman.LinearGaussianSSM(model, COUNT, validate_args=True)
            numpyro.sample("y", distribution, obs=series)

    found = jit(lambda *given: log_density(program, given, {}, {})[0])(model, series)
    expected = sum(state_spaces.posterior(model, each)[0] for each in series)
    np.testing.assert_allclose(found, expected, atol=1e-8)
    assert kalman.LinearGaussianSSM(model, COUNT)._validate_sample(observations)


def test_jit_vmap_and_grad_of_the_distribution_as_a_pytree():
    model, observations = problem()
    found = check_transforms(
        lambda given, values: given.log_prob(values),
        kalman.LinearGaussianSSM(model, COUNT),
        observations,
    )
    np.testing.assert_allclose(found, state_spaces.posterior(model, observations)[0], atol=1e-8)


def test_what_does_not_fit_is_named():
    model, observations = problem()
    with pytest.raises(ValueError, match="inputs has shape"):
        kalman.LinearGaussianSSM(model, COUNT + 1)
    with pytest.raises(ValueError, match="num_steps"):
        kalman.LinearGaussianSSM(model, 0)
    with pytest.raises(ValueError, match="observations have shape"):
        kalman.LinearGaussianSSM(model, COUNT).log_prob(observations[:, 0])


def test_importing_the_kernels_leaves_numpyro_and_jax_alone():
    code = (
        "import jax, sys\n"
        "from jax._src import xla_bridge\n"
        "before = dict(jax.config.values)\n"
        "from jaxdecon_kernels import kalman\n"
        "assert 'LinearGaussianSSM' in dir(kalman) and not hasattr(kalman, 'nothing')\n"
        "assert 'numpyro' not in sys.modules and not xla_bridge.backends_are_initialized()\n"
        "assert before.items() <= jax.config.values.items()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
