"""The free shape from end to end: count the chirps, draw each, and draw the noise they leave."""

import numpy as np
from scipy.special import expit, softmax

from jaxdecon.chirp._infer._count import MOST_CHIRPS, count_warnings, noise_alone
from jaxdecon.chirp._infer._free import _count, _draws, _mode
from jaxdecon.chirp._infer._free._mode import Record
from jaxdecon.chirp._infer._laplace import innovations
from jaxdecon.chirp._infer._posterior import Draws, Posterior
from jaxdecon.chirp._prepare._options import Options
from jaxdecon.chirp._prepare._problem import Problem, join, split
from jaxdecon.inference._progress import showing


def run(problem: Problem, options: Options) -> Posterior:
    values = join(np.zeros(problem.observed.shape))
    values[problem.seen] = join(problem.data.values)
    record, random = (
        Record(values, ~np.isnan(problem.observed[0])),
        np.random.default_rng(options.seed),
    )
    with showing(options.progress) as bar:

        def announce(stage: str) -> None:
            bar.advance(1)
            bar.begin(stage, 1)

        modes, residual, odds = _count.solve(record, options.components, MOST_CHIRPS, announce)
        announce("drawing")
        count = options.chains * options.draws
        shapes = []
        for mode in modes:
            own = alone = _count.own_record(residual, mode)
            for other in modes:
                if other.chirp.first >= mode.chirp.stop or other.chirp.stop <= mode.chirp.first:
                    alone = _count.own_record(alone, other)
            shapes.append(_draws.shape(own, alone, mode, count, options.forecast, random))
    for each in modes:
        record = record.less(each.chirp.first, each.wave)
    left = problem.data._replace(values=split(record.values[problem.seen], problem.parts))
    noise = noise_alone(problem._replace(data=left), options.correlated).mode

    shape, size = (options.chains, options.draws), left.values.size
    scatter = random.standard_normal((*shape, len(noise.root)))
    drawn = noise.noise + scatter @ noise.root.T
    correlation = expit(drawn[..., 1]) if options.correlated else np.zeros(shape)
    freedom = max(size - sum(_mode.freedom_used(each) for each in modes), size / 4)
    sd = np.sqrt(np.exp(drawn[..., 0]) * size / freedom)
    errors = random.standard_normal((problem.parts, *shape)) / np.sqrt(len(problem.seen))
    offset = join(left.values.mean(axis=1)[:, None, None] + errors * sd / (1 - correlation))
    draws = Draws(
        np.zeros((*shape, 0, 2)),
        np.zeros((*shape, 0), complex),
        offset,
        sd / np.sqrt(1 - correlation**2),
        correlation,
    )
    evidence = noise.log_mass + sum(each.log_occam for each in modes)
    return Posterior(
        draws,
        {},
        None,
        innovations(noise.residual, left.steps, noise.correlation),
        np.zeros((0, 2)),
        count_warnings(odds, len(modes), options.components is None),
        evidence - noise_alone(problem, False).log_evidence,
        None if options.components is not None else dict(enumerate(softmax(odds).tolist())),
        shapes,
        all(each.converged for each in modes),
    )
