"""Every public kernel lowers for accelerators, and the log-depth forms have no loop over time."""

import inspect
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

import jaxdecon_kernels
from jaxdecon_kernels import banded, kalman, markov, spike_slab
from jaxdecon_kernels import mixture_kalman as mk
from tests.lowering import check_lowers

ON_THE_HOST = {"mixture_kalman.check"}
"""It raises errors that depend on values, and is documented as being for use outside `jit`."""


def floats(*shape):
    return jax.ShapeDtypeStruct(shape, np.float32)


def whole(*shape):
    return jax.ShapeDtypeStruct(shape, np.int32)


KEY = jax.eval_shape(lambda: jax.random.key(0))


def with_two_forms(time):
    square = floats(3, 3)
    model = kalman.Model(floats(3), square, floats(time, 3, 3), square, floats(2, 3), floats(2, 2))
    factor = banded.Factor(floats(time, 3, 3), floats(time, 3, 3), floats(3 * time))
    return {
        "kalman.filter": (model, floats(time, 2)),
        "kalman.smooth": (model, floats(time, 2)),
        "kalman.sample": (KEY, model, floats(time, 2)),
        "banded.factor": (floats(3 * time, 4), floats(3 * time)),
        "banded.mean": (factor,),
        "banded.sample": (KEY, factor),
    }


def all_cases():
    """For each function: its arguments, then each set of options to lower it with."""
    chain = floats(3), floats(3, 3), floats(9, 3)
    square, seen, atoms = floats(3, 3), floats(9, 2), (floats(2, 3), floats(2), floats(2))
    model = mk.Model(
        floats(3), square, floats(3), square, square, floats(3, 3, 3), floats(2, 3), floats(2, 2)
    )
    state = jax.eval_shape(partial(mk.init, particles=5), model)
    filtered = mk.Filtered(floats(), floats(9, 3), whole(9, 5), floats(9, 5), whole(9, 5))
    columns = spike_slab.Candidates(floats(3), floats(3), floats(), floats(3))
    slab = {"zero_probability": 0.5, "slab_mean": 0.0, "slab_sd": 1.0}
    walk = floats(9, 2), floats(9), floats(9)
    edges = markov.Edges(*[whole(4, 2, 2, 3)] * 2, floats(4, 2, 2, 3), floats(4, 2, 3))
    forms = {"parallel": False}, {"parallel": None}
    return {name: (given, *forms) for name, given in with_two_forms(9).items()} | {
        "banded.log_normalizer": (with_two_forms(9)["banded.mean"], {}),
        "banded.filter_precision": ((floats(2, 3), floats(2, 9)), {}),
        "banded.filter_information": ((floats(2, 3), floats(2, 9)), {}),
        "kalman.filter_walk": (walk, {}),
        "kalman.sample_walk": (
            (jax.eval_shape(kalman.filter_walk, *walk), floats(2), floats(9)),
            {},
        ),
        "kalman.regress": ((KEY, {"operator": square}, floats(9, 3)), {"draws": 2}),
        "markov.trellis_forward": ((edges,), {}),
        "markov.trellis_sample": ((KEY, edges), {"length": 4}),
        "markov.trellis_viterbi": ((edges,), {"length": 4}),
        "markov.forward": (chain, {}),
        "markov.backward": (chain[1:], {}),
        "markov.smooth": (chain, {}),
        "markov.sample": ((KEY, *chain), {}),
        "markov.viterbi": (chain, {}),
        "mixture_kalman.init": ((model,), {"particles": 5}),
        "mixture_kalman.step": (
            (KEY, model, state, floats(2)),
            {"method": "paper"},
            {"branches": 2},
        ),
        "mixture_kalman.filter": ((KEY, model, seen), {"particles": 5}),
        "mixture_kalman.moments": ((state,), {}),
        "mixture_kalman.histories": ((KEY, filtered), {"count": 4}, {"count": 4, "lag": 2}),
        "mixture_kalman.rejuvenate": ((KEY, model, seen, filtered, whole(4, 9)), {"moves": 2}),
        "mixture_kalman.log_densities": ((model, seen, whole(9)), {}),
        "mixture_kalman.paper_log_likelihood": ((model, seen, whole(4, 9)), {}),
        "mixture_kalman.smooth": ((model, seen, whole(4, 9)), {}),
        "spike_slab.single_site_sweep": ((KEY, floats(3), square, floats(3)), slab),
        "spike_slab.integrate_out": ((square, floats(3), *atoms), {}),
        "spike_slab.draw_coefficients": ((KEY, square, floats(3), *atoms), {}),
        "spike_slab.pair_log_evidence": ((columns, columns, square), {}),
        "spike_slab.draw_pair": ((KEY, columns, columns, square, square), {}),
        "spike_slab.draw_triple": ((KEY, columns, columns, square, square, floats(3, 3, 3)), {}),
        "polyspectra.segment": ((floats(2, 32),), {"length": 8}),
        "polyspectra.spectrum": ((floats(4, 8),), {}),
        "polyspectra.bispectrum": ((floats(4, 8),), {}),
        "polyspectra.bicoherence": ((floats(4, 8),), {}),
        "polyspectra.polyspectrum": ((floats(4, 8), whole(5, 3)), {}),
        "polyspectra.cumulants": ((floats(2, 32), whole(5, 3)), {}),
    }


def built(given):
    """A trellis and a regression hold functions, so they are made of arrays while tracing."""
    if isinstance(given, dict):

        def applied(_, states=None):
            return given["operator"] if states is None else given["operator"] @ states

        return kalman.Regression(3, *[applied] * 5)
    if not isinstance(given, markov.Edges):
        return given
    return markov.Trellis(lambda _: given, 4, 3, jnp.array(3), jnp.ones(()), jnp.ones(2))


PUBLIC = {
    f"{module}.{name}": function
    for module in jaxdecon_kernels.__all__
    if inspect.ismodule(getattr(jaxdecon_kernels, module))
    for name in getattr(jaxdecon_kernels, module).__all__
    if not inspect.isclass(function := getattr(getattr(jaxdecon_kernels, module), name))
}
CASES = all_cases()


def test_every_public_function_has_a_case():
    assert set(CASES) == set(PUBLIC) - ON_THE_HOST
    choosing = {name for name, f in PUBLIC.items() if "parallel" in inspect.signature(f).parameters}
    assert choosing == set(with_two_forms(9))


@pytest.mark.parametrize("name", CASES)
def test_it_lowers_for_cuda_and_tpu(name, accelerator):
    arguments, *variants = CASES[name]
    check_lowers(
        lambda *given: [PUBLIC[name](*map(built, given), **each) for each in variants], *arguments
    )


def in_double(x):
    with jax.enable_x64(True):
        return jnp.sin(x.astype("float64")).astype("float32")


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (in_double, "float64"),
        (lambda x: jax.pure_callback(np.sin, x, x), "host"),
        (lambda x: jax.debug.print("{}", x), "host"),
    ],
)
def test_the_check_finds_each_fault(function, fault):
    with pytest.raises(AssertionError, match=fault):
        check_lowers(function, floats(3))


def depth(jaxpr):
    """How many operations run if every loop is unrolled, which bounds the longest chain."""
    total = 0
    for equation in jaxpr.eqns:
        assert equation.primitive.name != "while", "A loop of unknown length."
        inside = sum(map(depth, jaxprs_in_params(equation.params)))
        total += 1 + inside * (
            equation.params["length"] if equation.primitive.name == "scan" else 1
        )
    return total


def depth_at(name, time, **options):
    function = partial(PUBLIC[name], **options)
    return depth(jax.make_jaxpr(function)(*with_two_forms(time)[name]).jaxpr)


@pytest.mark.parametrize("name", with_two_forms(9))
def test_squaring_the_length_at_most_doubles_the_depth(name):
    assert depth_at(name, 2**16, parallel=True) <= 2 * depth_at(name, 2**8, parallel=True)


@pytest.mark.parametrize("name", ["kalman.filter", "banded.factor"])
def test_the_cpu_runs_in_sequence_by_default(name):
    assert depth_at(name, 2**16) == depth_at(name, 2**16, parallel=False) > 2**16


def test_an_accelerator_takes_the_log_depth_form_by_default(accelerator):
    assert depth_at("banded.factor", 2**16) < 2**16
    # The Kalman filter's loop over time is still there, but only in the branch after a failure.
    traced = jax.make_jaxpr(partial(kalman.filter))(*with_two_forms(2**16)["kalman.filter"])
    (call,) = (each for each in traced.eqns if each.primitive.name == "custom_jvp_call")
    body = call.params["call_jaxpr"].jaxpr
    failed, sound = (depth(branch.jaxpr) for branch in body.eqns[-1].params["branches"])
    assert sound < depth(body) - failed < 2**16 < failed
