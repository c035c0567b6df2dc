"""Checks that the kernels' tests share."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np


def exact_moments(draw):
    """The mean and covariance of `draw(key)`, which is affine in one array of standard normals.

    Feeding it zeros, and then each unit vector, leaves no Monte Carlo error.
    """
    key = jax.random.key(0)
    with mock.patch("jax.random.normal", wraps=jax.random.normal) as normal:
        jax.eval_shape(lambda: draw(key))
    normal.assert_called_once()
    shape, dtype = normal.call_args.args[1:]

    def with_noise(noise):
        with mock.patch("jax.random.normal", return_value=noise.reshape(shape)):
            return draw(key).ravel()

    size = int(np.prod(shape))
    draws = np.asarray(jax.jit(jax.vmap(with_noise))(jnp.eye(size + 1, size, -1, dtype)), float)
    spread = draws[1:] - draws[0]
    return draws[0], spread.T @ spread


def check_transforms(function, *arguments):
    """Under `jit`, `vmap` must agree with a loop, and `grad` with a central difference.

    The arguments are pytrees of float64 arrays. Each entry is perturbed in proportion to its size,
    so zeros stay zero; `function` has to keep any symmetry that it needs.
    """
    random = np.random.default_rng(0)
    arguments = jax.tree.map(jnp.asarray, arguments)
    direction = jax.tree.map(
        lambda each: np.nan_to_num(np.asarray(each)) * random.normal(size=each.shape), arguments
    )

    def flat(arguments):
        outputs = jax.tree.leaves(function(*arguments))
        return jnp.concatenate([each.ravel().astype(float) for each in outputs])

    step = 1e-6
    points = [
        jax.tree.map(lambda each, way, by=by: each + by * way, arguments, direction)
        for by in (-step, step)
    ]
    looped = np.stack([jax.jit(flat)(point) for point in points])
    batched = jax.jit(jax.vmap(flat))(jax.tree.map(lambda *each: jnp.stack(each), *points))
    assert np.isfinite(looped).all()
    np.testing.assert_allclose(batched, looped, rtol=1e-10, atol=1e-10)
    weights = random.normal(size=looped.shape[1])
    gradient = jax.jit(jax.grad(lambda point: flat(point) @ weights))(arguments)
    slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient, direction)))
    difference = (looped[1] - looped[0]) @ weights / (2 * step)
    np.testing.assert_allclose(slope, difference, rtol=1e-5, atol=1e-7)
