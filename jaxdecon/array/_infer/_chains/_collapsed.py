"""A pass over the sensors' echoes, with the source and every sensor's amplitudes integrated out.

The data fix the responses only up to a filter that all share. Given the source, an echo could move
only as far as its own sensor can make up for it. Here the source and the other sensors follow.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from jaxdecon.array._infer._chains._arrivals import BY_SENSOR, Regression
from jaxdecon.array._infer._chains._echoes import Sensor
from jaxdecon.array._model._signal import Leaf
from jaxdecon.array._model._spectral import Band, Geometry, Laws, Source, Tangent, split
from jaxdecon.array._prepare._alignment import DEGREES
from jaxdecon_kernels import spike_slab


class Changes(NamedTuple):
    """The regression on a tangent's changes of the sources, with the scattering integrated out."""

    gram: Float[Leaf, "change change"]
    cross: Float[Leaf, " change"]
    overlap: Float[Leaf, "sensor tap change"]
    gains: Float[Leaf, " sensor"]
    offset_sd: Float[Leaf, ""]


def regress(
    band: Band,
    tangent: Tangent,
    index: Array,
    target: Complex[Array, "sensor bin"],
    overlap: Float[Array, "sensor term change"],
    variance: Float[Array, "sensor term"],
    link: Float[Array, "tap term"],
    heard: Float[Array, "sensor term"],
) -> Changes:
    """For source `index`. The last four describe scattering terms that are independent."""
    count, taken = len(tangent.pull), variance[..., None] * overlap
    weighted = 2 * band.levels[:, None] * band.weights[None, :] * target
    matched = split((tangent.responses.conj() * weighted[None]).sum(axis=1))
    gram = jnp.eye(count, dtype=link.dtype) + tangent.precision
    cross = split(tangent.changes).reshape(count, -1) @ matched.ravel() + tangent.pull
    return Changes(
        gram - jnp.einsum("stc,std->cd", taken, overlap),
        cross - jnp.einsum("stc,st->c", taken, heard),
        tangent.tap_overlap[index] - band.levels[:, None, None] * (link @ taken),
        tangent.gains[index],
        tangent.offset_sd,
    )


def update(
    key: PRNGKeyArray,
    geometry: Geometry,
    laws: Laws,
    source: Source,
    regression: Regression,
    changes: Changes,
) -> tuple[Source, Float[Array, " change"]]:
    """Redraw one source's arrivals, sensor by sensor, and then the changes and all amplitudes."""
    sensors, count, dtype = len(source.delay), len(changes.cross), changes.cross.dtype
    keys = jax.random.split(key, 3 * sensors + 2)
    normals = jax.random.normal(keys[-1], (count + sensors * (DEGREES + 1),), dtype)
    uniforms = jax.random.uniform(keys[-2], (sensors, 5), dtype)

    # A Student t law is a Gaussian whose precision is gamma.
    front = geometry.base + geometry.design @ source.front
    weights = geometry.timely * (normals[count:].reshape(sensors, -1) ** 2).sum(axis=1)
    weights /= DEGREES * laws.scatter.values[source.scatter] ** 2 + (source.delay - front) ** 2
    places = changes.gains, front, weights, geometry.echo_lags

    def sensor(own: Regression, place: tuple) -> Sensor:
        return Sensor(source, geometry.near, changes.offset_sd, own, *place)

    def explained(own: Sensor, overlap: Array, centre: Array, lags: Array) -> tuple[Array, Array]:
        """What integrating out this sensor's amplitudes adds to the changes' regression."""
        gram, cross, atoms, *prior = own.arrivals(centre, lags, lags[:0])
        overlap = overlap.at[jnp.concatenate([own.near, lags])].get(mode="fill", fill_value=0)
        gram, cross, overlap = atoms @ gram @ atoms.T, atoms @ cross, atoms @ overlap
        gram, cross = spike_slab.integrate_out(
            jnp.block([[gram, overlap], [overlap.T, jnp.zeros((count, count), dtype)]]),
            jnp.pad(cross, (0, count)),
            jnp.eye(len(atoms), len(atoms) + count, dtype=dtype),
            *prior,
        )
        return gram[-count:, -count:], cross[-count:]

    def visit(totals: tuple[Array, Array], each: tuple) -> tuple[tuple[Array, Array], tuple]:
        keys, uniforms, rows, place, overlap, centre, lags, old = each
        own = Regression(*regression[:2], *rows)
        gram, cross = totals[0] - old[0], totals[1] - old[1]
        whitened = solve_triangular(
            jnp.linalg.cholesky(gram, symmetrize_input=False),
            jnp.vstack([overlap, cross]).T,
            lower=True,
        )
        link = whitened[:, :-1].T
        free = own._replace(
            link=jnp.hstack([own.link, link]),
            shrink=jnp.pad(own.shrink, (0, count), constant_values=1),
            cross=own.cross - link @ whitened[:, -1],
        )
        lags = sensor(free, place).two_echoes(keys[0], uniforms[3:], centre, lags)
        centre, lags = sensor(free, place).direct_and_two(keys[1], uniforms, centre, lags)
        new = explained(sensor(own, place), overlap, centre, lags)
        return (gram + new[0], cross + new[1]), (centre, lags)

    arrivals = source.delay - source.offset, source.echo_lag
    moves = keys[:sensors], keys[sensors : 2 * sensors]
    parts = jax.vmap(
        lambda own, place, *rest: explained(sensor(own, place), *rest), (BY_SENSOR, 0, 0, 0, 0)
    )(regression, places, changes.overlap, *arrivals)
    (gram, cross), (centres, lags) = jax.lax.scan(
        visit,
        (changes.gram + parts[0].sum(axis=0), changes.cross + parts[1].sum(axis=0)),
        (moves, uniforms, regression[2:], places, changes.overlap, *arrivals, parts),
    )

    root = jnp.linalg.cholesky(gram, symmetrize_input=False)
    drawn = solve_triangular(root, cross, lower=True) + normals[:count]
    drawn = solve_triangular(root, drawn, lower=True, trans=1)

    def amplitudes(key: Array, own: Regression, place: tuple, centre: Array, lags: Array) -> Array:
        return spike_slab.draw_coefficients(
            key, *sensor(own, place).arrivals(centre, lags, lags[:0])
        )

    given = regression._replace(cross=regression.cross - changes.overlap @ drawn)
    sizes = jax.vmap(amplitudes, (0, BY_SENSOR, 0, 0, 0))(
        keys[2 * sensors : -2], given, places, centres, lags
    )
    gain, offset, echo = sizes[:, 0], sizes[:, 1], sizes[:, 2:]
    new = source._replace(
        delay=centres + offset, offset=offset, gain=gain, echo_lag=lags, echo=echo
    )
    return new, drawn
