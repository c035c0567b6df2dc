"""The paper's model with its sampler (Lin et al. 2016, section 4).

Two moves are added to the paper's, and leave its posterior as it is. One redraws a few neighbouring
arrivals at once. The other moves the autoregression with the source integrated out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, PRNGKeyArray

from jaxdecon.array._infer import _arrivals
from jaxdecon.array._model import _signal
from jaxdecon.array._model._filters import windows
from jaxdecon.array._model._paper import Density
from jaxdecon.inference import _tempering
from jaxdecon.inference._model import Params, log_prob, supported
from jaxdecon.inference._moves import Variates, lattice, pick, where
from jaxdecon_kernels import banded, spike_slab

MELTING = 1000
"""Sweeps from the posterior to the prior, for the evidence."""
_SEARCH = (100, 2, 1500)
"""A search has at least so many sweeps, so many for each amplitude, and at most so many."""
_SWAPS = 1 / 3
"""The share of the moves with the source integrated out that are the paper's swap."""
_INTEGRATED = 10
"""Arrivals outside a window whose amplitudes are integrated out."""


class State(NamedTuple):
    position: Params


class Info(NamedTuple):
    log_likelihood: Any
    """Where the move with the source integrated out ends, which is the step's last."""
    accepted: Any


class Model(Density):
    """The array model of Lin et al. (2016), as a pytree for `jaxdecon.sample` and `log_evidence`.

    Sensor i records y_i(t) = Σ_j a_ij s(t − j) + white noise, where s(t) = exp(−decay × t) x(t) and
    x is autoregressive. Its `data` are (sensor, time), with NaN in gaps. Its `params` are `ar` (φ,
    with zeros beyond the order), `innovation_sd` (σ_x), `zero_probability` (η) and `amplitudes`
    (sensor, lag). Each amplitude is zero with probability η, and otherwise from a normal slab. The
    first sensor's are 0 before lag 0, 1 at it, and below 1.5 in size after it.

    Args:
        sensors: How many.
        samples: Of each sensor.
        lags: The first and the last, as (−20, 40); or a count, from 0.
        order: Of the autoregression. Stacked models may differ in it.
        max_order: To which `ar` is padded. By default the order.
        noise_sd: σ_y, which is taken as known.
        decay: d, per sample, likewise.
        initial_sd: Of the first `order` values of x, which are independent.
        slab_mean: Of an amplitude that is not zero.
        slab_sd: Of the same.
        priors: NumPyro distributions for any of `ar` (by default, uniform partial
            autocorrelations), `innovation_sd` (log-normal about 0.2, with a log sd of 1.2) and
            `zero_probability` (Beta(8, 2)). One for `ar` may be a scalar's, and serve for each.
    """

    def init(self, key: PRNGKeyArray, data: Any) -> State:
        """Search for the arrivals, by lowering the assumed noise slowly to the true one."""
        if self._start is not None:
            index = jax.random.randint(key, (), 0, len(self._start["ar"]))
            return State(jax.tree.map(lambda each: jnp.asarray(each)[index], self._start))
        power = jnp.nanmean(jnp.square(data))
        guess = {
            "ar": supported(self.priors["ar"], jnp.zeros(self.max_order)) * self._counted(),
            "innovation_sd": supported(self.priors["innovation_sd"], jnp.sqrt(power) / 4),
            "zero_probability": supported(self.priors["zero_probability"], jnp.asarray(0.9)),
            "amplitudes": jnp.zeros(self._free().shape).at[:, -self.lags[0]].set(1.0),
        }
        sweeps = int(np.clip(_SEARCH[1] * self._free().size, _SEARCH[0], _SEARCH[2]))
        model = self._replace(_heat=1 + 10 * power / self.noise_sd**2)
        chain = _tempering.begin(State(guess), 0, sweeps, -1)
        return _tempering.run(key, model, data, chain, sweeps)[0].state

    def step(self, key: PRNGKeyArray, state: Any, data: Any) -> tuple[State, Info]:
        """Draw the source, the parameters given it, and then move with it integrated out."""
        keys, params = jax.random.split(key, 4), jax.tree.map(jnp.asarray, state.position)
        variates = Variates(
            keys[0], self.sensors * _windows(self) * (_INTEGRATED + 6) + 2 * self.max_order + 16
        )
        signal = banded.sample(keys[1], self._condition(params, data)[1])
        params |= _given_source(self, variates, params, signal)
        params |= _amplitudes(self, keys[2], variates, params, signal, data)
        params, info = _collapsed(self, variates, params, data)
        return State(params), info

    def _tempered(self, progress: Array) -> Any:
        return self._replace(_power=_tempering.geometric(progress, self._heat))

    def _melting(self, data: Any) -> Any:
        return self._replace(_heat=1 + jnp.nansum(jnp.square(data)) / self.noise_sd**2)

    def _log_evidence(self, key: PRNGKeyArray, data: Any, replicates: int) -> tuple[Array, Array]:
        def melted(key: Array) -> Array:
            (first, second), wait = jax.random.split(key), MELTING // 10
            chain = _tempering.begin(self.init(first, data), 1, MELTING, wait)
            return _tempering.run(second, self._melting(data), data, chain, wait + MELTING)[
                0
            ].log_weight

        value, error = _tempering.log_mean(
            _tempering.each(melted, jax.random.split(key, replicates))
        )
        return -value, error


def _windows(model: Model) -> int:
    """For each sensor and sweep: enough to cover the lags."""
    return -(-len(model._lag()) // _arrivals.WIDTH)


def _given_source(model: Model, variates: Variates, params: Params, signal: Array) -> Params:
    """σ_x, and then φ by a proposal from its regression, which the prior accepts or not."""
    size, index, counted = model.max_order, jnp.arange(len(signal)), model._counted()
    x, used = signal * jnp.exp(model.decay * (index + 1 - model.lags[1])), index >= model.order
    past = windows(jnp.pad(x[:-1], (size, 0)), size)[:, ::-1] * used[:, None] * counted[None, :]
    left = used * (x - past @ params["ar"])
    log_sd = lattice(
        variates.uniform(3),
        jnp.log(params["innovation_sd"]),
        lambda each: (
            log_prob(model.priors["innovation_sd"], jnp.exp(each))
            - (used.sum() - 1) * each
            - left @ left / 2 * jnp.exp(-2 * each)
        ),
        len(signal) ** -0.5,
    )
    # By QR, as neighbouring values of a smooth source are too alike for a Gram matrix.
    q, r = jnp.linalg.qr(jnp.vstack([past * jnp.exp(-log_sd), jnp.eye(size)]))
    target = jnp.append(left * jnp.exp(-log_sd), -params["ar"]) @ q
    ar = (params["ar"] + solve_triangular(r, target + variates.normal(size))) * counted
    old, new = (model._ar_prior(each) + each @ each / 2 for each in (params["ar"], ar))
    return {
        "innovation_sd": jnp.exp(log_sd),
        "ar": jnp.where(jnp.log(variates.uniform()) < new - old, ar, params["ar"]),
    }


def _amplitudes(
    model: Model, key: Array, variates: Variates, params: Params, signal: Array, data: Array
) -> Params:
    """Each in turn, then those of a window together, and then η."""
    (observed, weights), free, eta = model._weights(data), model._free(), params["zero_probability"]
    lagged, (sensors, taps) = _signal.lagged(signal, free.shape[1]), free.shape

    def gram(weights: Array) -> Array:
        return (lagged * weights[None, :]) @ lax.optimization_barrier(lagged.T)

    grams = lax.cond(
        (weights == weights[:1]).all(),
        lambda: jnp.broadcast_to(gram(weights[0]), (sensors, taps, taps)),
        lambda: lax.map(gram, weights),
    )
    counts, moves = jnp.arange(taps + 1.0), _windows(model)

    def one(
        key: Array, uniforms: Array, normals: Array, old: Array, gram: Array, cross: Array,
        free: Any, bound: Any, log_mass: Array,
    ) -> Array:  # fmt: skip
        slab = {"slab_mean": model.slab_mean, "slab_sd": model.slab_sd}
        old = spike_slab.single_site_sweep(
            key, old, gram, cross, zero_probability=eta, free=free, bound=bound, **slab
        )
        sets = model._count_prior(eta, counts, 1.0 * taps) - counts * log_mass
        prior, unit = _arrivals.Prior(model.slab_mean, model.slab_sd, free, sets), jnp.ones(())

        def window(old: Array, random: tuple[Array, Array]) -> tuple[Array, None]:
            uniforms, normals = random
            start = jnp.floor(uniforms[2] * (taps + 1)).astype(int) - _arrivals.WIDTH // 2
            new = _arrivals.redraw(
                uniforms[:2], normals, old, start, gram, unit, cross, prior, 0 * old
            )
            return jnp.where((jnp.abs(new) < bound).all(), new, old), None

        return lax.scan(window, old, (uniforms, normals))[0]

    amplitudes = jax.vmap(one)(
        jax.random.split(key, sensors), variates.uniform(sensors, moves, 3),
        variates.normal(sensors, moves, _INTEGRATED + _arrivals.MOST), params["amplitudes"], grams,
        (weights * observed) @ lagged.T, free, model._bounds(), model._log_mass(),
    )  # fmt: skip
    count, room = 1.0 * jnp.sum(free & (amplitudes != 0)), 1.0 * free.sum()

    def density(odds: Array) -> Array:
        each = jax.nn.sigmoid(odds)
        return log_prob(model.priors["zero_probability"], each) + model._count_prior(
            each, count + 1, room + 2
        )

    spacing = (1 / (count + 2) + 1 / (room - count + 2)) ** 0.5
    odds = lattice(variates.uniform(3), jnp.log(eta / (1 - eta)), density, spacing)
    return {"amplitudes": amplitudes, "zero_probability": jax.nn.sigmoid(odds)}


def _collapsed(
    model: Model, variates: Variates, params: Params, data: Array
) -> tuple[Params, Info]:
    """One Metropolis move: the paper's swap of neighbouring amplitudes, or one on σ_x and φ."""
    old, free = params["amplitudes"], jnp.asarray(model._free())
    kind, first, second, side, length, accept = variates.uniform(6)
    movable = 1.0 * (free & (old != 0))
    sensor = pick(first, movable.sum(axis=1))
    lag = pick(second, movable[sensor])
    other = jnp.clip(lag + jnp.where(side < 0.5, -1, 1), 0, old.shape[1] - 1)
    swapped = old.at[sensor, lag].set(old[sensor, other]).at[sensor, other].set(old[sensor, lag])
    swapped = jnp.where(movable.any() & free[sensor, other], swapped, old)

    root, normals = _metric_root(model, params, data), variates.normal(model.max_order + 1)
    length = 2 * jnp.exp(-3 * length**3) / jnp.sqrt(model.order + 1)
    change = length * solve_triangular(root, normals)
    moved = params | {
        "innovation_sd": params["innovation_sd"] * jnp.exp(change[0]),
        "ar": params["ar"] + change[1:] * model._counted(),
    }
    back = _metric_root(model, moved, data)
    ratio = (normals @ normals - jnp.sum((back @ change / length) ** 2)) / 2 + change[0]
    ratio += jnp.log(jnp.abs(jnp.diag(back) / jnp.diag(root))).sum()

    new = where(kind < _SWAPS, params | {"amplitudes": swapped}, moved)
    both = jax.tree.map(lambda *each: jnp.stack(each), params, new)
    fits, priors = lax.map(
        lambda each: (model.log_likelihood(each, data), model.log_prior(each)), both
    )
    gain = fits[1] - fits[0] + priors[1] - priors[0] + jnp.where(kind < _SWAPS, 0, ratio)
    accepted = jnp.log(accept) < gain
    return where(accepted, new, params), Info(jnp.where(accepted, fits[1], fits[0]), accepted)


def _metric_root(model: Model, params: Params, data: Array) -> Array:
    """R, where R'R is about Fisher's information on log σ_x and φ, by Whittle's likelihood."""
    angular, taps = np.pi * ((np.arange(128) + 0.5) / 128) ** 2, len(model._lag())
    phases = np.exp(-1j * np.outer(np.arange(max(taps, model.max_order + 1)), angular))
    response = jnp.sum(jnp.abs(params["amplitudes"] @ phases[:taps]) ** 2, axis=0)
    own = phases[1 : model.max_order + 1] * model._counted()[:, None]
    error = 1 - params["ar"] @ own
    snr = response * model._weights(data)[1].mean() * params["innovation_sd"] ** 2
    snr *= jnp.exp(-model.decay * model.samples) / jnp.abs(error) ** 2
    weight = snr / (1 + snr) * jnp.sqrt(2 * model.samples * np.gradient(angular) / np.pi)
    slopes = jnp.vstack([jnp.ones_like(weight), (own / error[None, :]).real]) * weight[None, :]
    return jnp.linalg.qr(jnp.vstack([slopes.T, 2 * jnp.eye(model.max_order + 1)]), "r")
