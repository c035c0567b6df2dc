import os
import subprocess
import sys

CODE = """
import jax, numpyro.distributions as dist
from jaxdecon import _request
from jaxdecon.array._model import _priors
given = _priors.Priors(decay=dist.TruncatedNormal(1.0, 2.0, low=-3.0, high=4.0))
priors = _priors.complete(given, scatter_s=0.1, slowness=0.1)
print(jax.tree.leaves(priors), priors.decay.log_prob(0.5))
print(_request.digest(_request.describe("array", {"priors": given})))
"""


def test_priors_are_the_same_to_the_cache_and_to_a_checkpoint_in_every_process():
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", CODE],
            env=os.environ | {"PYTHONHASHSEED": seed},
            stdout=subprocess.PIPE,
        )
        for seed in "12"
    ]
    first, second = (run.communicate()[0] for run in runs)
    assert [run.returncode for run in runs] == [0, 0]
    assert first == second
