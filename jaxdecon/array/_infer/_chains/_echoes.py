"""Moves on one sensor's direct arrival and echoes.

A narrow-band source makes neighbouring lags look alike, so no arrival can move far on its own. A
move takes out two or three arrivals and redraws them from their exact joint conditional, with all
amplitudes integrated out. That adds, deletes, shifts, splits and merges echoes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxdecon.array._infer._chains._arrivals import Regression, comb
from jaxdecon.array._model import _spectral as model
from jaxdecon.array._model._spectral import Source
from jaxdecon_kernels import spike_slab
from jaxdecon_kernels.spike_slab import Candidates

_CENTRES = 6
"""Tried at once for a direct arrival."""
_PAIR_WINDOW, _TRIPLE_WINDOW = 24, 11
"""Lags tried at once for an echo."""
_EMPTY_WEIGHT = 0.15
"""How often an empty slot is picked, against one that holds an echo."""


class _Opening(NamedTuple):
    """Two slots that were emptied, and what they may be filled with."""

    slots: Array
    rest: Array
    """The lags that stay."""
    choices: Array
    """The lags of a window, and last the mark of an empty slot."""
    log_prior: Array
    """Of each pair of choices, with the chance that these slots would then have been picked."""
    possible: Array


class Sensor(NamedTuple):
    """Its direct arrival has a centre, and two amplitudes: the gain, and the offset from there."""

    source: Source
    near: Array
    offset_sd: Array
    regression: Regression
    gain: Array
    """The tangent's."""
    front: Array
    weight: Array
    """The precision of the delay about the front."""
    echo_lags: Array

    def direct(self, centre: Array) -> tuple[Array, Array, Array, Array]:
        """Its two atoms, the mean and spread of their amplitudes, and the centre's log prior."""
        atoms = model.direct_atoms(centre, len(self.near)) * jnp.stack([1, self.gain])[:, None]
        variance, away = 1 / (self.offset_sd**-2 + self.weight), self.front - centre
        mean = jnp.stack([1, variance * self.weight * away])
        prior = -self.weight * variance * (away / self.offset_sd) ** 2 / 2
        prior = jnp.where(model.fits(centre, len(self.near)), prior, -jnp.inf)
        return atoms, mean, jnp.stack([self.source.gain_sd, jnp.sqrt(variance)]), prior

    def arrivals(self, centre: Array | None, lags: Array, choices: Array) -> tuple[Array, ...]:
        """What `spike_slab` takes for these arrivals, among the near taps, `lags` and `choices`."""
        source, near = self.source, len(self.near)
        gram, cross = self.regression.among(jnp.concatenate([self.near, lags, choices]))
        atoms = jnp.eye(len(lags), len(cross), near, gram.dtype)
        echoes = atoms, *(jnp.full(len(lags), each) for each in (source.echo_mean, source.echo_sd))
        if centre is None:
            return gram, cross, *echoes
        atoms, mean, sd, _ = self.direct(centre)
        direct = jnp.pad(atoms, ((0, 0), (0, len(cross) - near))), mean, sd
        return gram, cross, *map(jnp.concatenate, zip(direct, echoes, strict=True))

    def two_echoes(self, key: Array, uniforms: Array, centre: Array, lags: Array) -> Array:
        """Two echoes, within a window at random."""
        first, last = self.echo_lags
        start = first - _PAIR_WINDOW / 3 + uniforms[0] * (last - first - _PAIR_WINDOW / 3).clip(0)
        opening = self._open(uniforms[1], lags, jnp.maximum(start, first), _PAIR_WINDOW)
        count = len(opening.choices)
        gram, cross = spike_slab.integrate_out(
            *self.arrivals(centre, opening.rest, opening.choices)
        )
        gram = gram[-count:, -count:]
        echoes = self._echoes(gram, cross[-count:])
        pair = spike_slab.draw_pair(key, echoes, echoes, gram, opening.log_prior)
        return _filled(lags, opening, *pair)

    def direct_and_two(self, key: Array, uniforms: Array, centre: Array, lags: Array) -> tuple:
        """The direct arrival, and two echoes that follow it closely."""
        opening = self._open(uniforms[2], lags, self.echo_lags[0], _TRIPLE_WINDOW)
        count, near = len(opening.choices), len(self.near)
        gram, cross = spike_slab.integrate_out(*self.arrivals(None, opening.rest, opening.choices))
        centres = comb(uniforms, centre, self.offset_sd / 2, 2 * self.offset_sd, _CENTRES)
        atoms, mean, sd, prior = jax.vmap(self.direct)(centres)
        overlap, heard = atoms @ gram[:near], atoms @ cross[:near]
        own, overlap = overlap[..., :near] @ atoms.mT, overlap[..., -count:]
        gain, offset = (Candidates(own[:, k, k], heard[:, k], mean[:, k], sd[:, k]) for k in (0, 1))
        gram = gram[-count:, -count:]
        index, *pair = spike_slab.draw_triple(
            key,
            gain,
            self._echoes(gram, cross[-count:]),
            overlap[:, 0],
            gram,
            prior[:, None, None] + opening.log_prior[None],
            partners=(offset, own[:, 0, 1], overlap[:, 1]),
        )
        return jnp.where(opening.possible, centres[index], centre), _filled(lags, opening, *pair)

    def _open(self, uniform: Array, lags: Array, start: Array, width: int) -> _Opening:
        """Pick two of the slots that are empty or within a window, and empty them.

        The move cannot change which slots those are. The chance of each pair does depend on what
        the slots hold, so it joins the target.
        """
        none, slots, (earliest, latest) = len(self.regression.cross), len(lags), self.echo_lags
        width = min(width, none)
        first = jnp.clip(jnp.floor(start).astype(lags.dtype), 0, none - width)
        inside = (lags >= first) & (lags < first + width)
        eligible = inside | (lags == none)
        weight = jnp.where(inside, 1.0, _EMPTY_WEIGHT) * eligible
        pair = model.choose(
            uniform, jnp.log(jnp.outer(weight, weight) * (1 - jnp.eye(slots))).ravel()
        )
        pair = jnp.stack(jnp.divmod(pair, slots))

        on, size = jnp.arange(width + 1) < width, eligible.sum()
        count = inside.sum() - inside[pair].sum() + jnp.arange(3)
        empty = (size - count) * _EMPTY_WEIGHT
        total = (count + empty) ** 2 - count - empty * _EMPTY_WEIGHT
        by_count = (2 - jnp.arange(3)) * jnp.log(_EMPTY_WEIGHT) - jnp.log(total)
        choices, rate = jnp.where(on, first + jnp.arange(width + 1), none), self.source.echo_rate
        allowed = (choices >= earliest) & (choices <= latest)
        present = jnp.where(allowed, jnp.log(rate / (latest - earliest + 1).clip(1)), -jnp.inf)
        single = jnp.where(on, present, jnp.log1p(-rate))
        picked = by_count[on[:, None].astype(int) + on[None, :]]
        log_prior = single[:, None] + single[None, :] + picked
        return _Opening(pair, lags.at[pair].set(none), choices, log_prior, size >= 2)

    def _echoes(self, gram: Array, cross: Array) -> Candidates:
        return Candidates(jnp.diag(gram), cross, self.source.echo_mean, self.source.echo_sd)


def _filled(old: Array, opening: _Opening, one: Array, other: Array) -> Array:
    new = opening.choices[jnp.stack([one, other])].astype(old.dtype)
    return jnp.where(opening.possible, opening.rest.at[opening.slots].set(new), old)
