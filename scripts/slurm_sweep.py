"""Sweep AR orders over a manifest on a Slurm cluster, with one job and one worker for each GPU.

    pip install ".[dask]" dask-jobqueue "jax[cuda13]"
    python scripts/slurm_sweep.py events.csv --out out/orders --queue gpu --jobs 8

Run it on a login node, in an environment that the compute nodes share. If it is killed, run it
again: finished runs are kept. Dask's ports have no password, so use it only on a trusted network.

This has not been run on a Slurm cluster, or on a GPU. What has been run is `--print-job`, and the
same sweep command through a scheduler on loopback.
"""

import argparse
import os
import subprocess
import sys

from dask_jobqueue import SLURMCluster


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("manifest")
    parser.add_argument("--out", required=True)
    parser.add_argument("--over", default="order=1-6")
    parser.add_argument("--queue", help="Slurm's partition")
    parser.add_argument("--account")
    parser.add_argument("--jobs", type=int, default=4, help="the most at once")
    parser.add_argument("--walltime", default="01:00:00")
    parser.add_argument("--interface", help="the network between the nodes, such as ib0")
    parser.add_argument("--print-job", action="store_true", help="show the job, and submit none")
    arguments = parser.parse_args()
    cache = os.path.expanduser("~/.cache/jaxdecon/jax")
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with SLURMCluster(
        queue=arguments.queue,
        account=arguments.account,
        walltime=arguments.walltime,
        interface=None if arguments.print_job else arguments.interface,
        cores=1,  # One thread, so that one run at a time has the GPU.
        processes=1,
        job_cpu=4,
        memory="16GB",
        job_extra_directives=["--gres=gpu:1"],
        job_script_prologue=[f'export JAX_COMPILATION_CACHE_DIR="{cache}"'],
        scheduler_options=scheduler | ({"host": "127.0.0.1"} if arguments.print_job else {}),
    ) as cluster:
        if arguments.print_job:
            print(cluster.job_script())
            return 0
        cluster.adapt(minimum_jobs=1, maximum_jobs=arguments.jobs)  # Replaces jobs that end.
        sweep = ["sweep", "array", "--manifest", arguments.manifest, "--over", arguments.over]
        where = ["--scheduler", cluster.scheduler_address, "--out", arguments.out]
        return subprocess.call([sys.executable, "-m", "jaxdecon", *sweep, *where])


if __name__ == "__main__":
    sys.exit(main())
