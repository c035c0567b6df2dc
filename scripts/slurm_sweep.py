"""Sweep over a manifest on a Slurm cluster, with one job and one worker for each GPU.

    pip install ".[slurm]" "jax[cuda13]"
    python scripts/slurm_sweep.py events.csv --out out/orders --queue gpu --jobs 8

Options that it does not know go to `jaxdecon sweep`. Run it on a login node, with an environment
and an --out folder that the compute nodes share. A worker retires before its walltime, and another
takes up its runs from their checkpoints. If the script is killed, run it again. Dask's ports have
no password, so use it only on a trusted network.
"""

import argparse
import os
import re
import shlex
import signal
import subprocess
import sys

_MARGIN_S = 300
"""Before the walltime, for the worker's start and its last chunk. At most a third of it."""


def seconds(walltime: str) -> int:
    """Slurm's forms: M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", walltime)
    if not found or not walltime.strip("0:-"):
        raise argparse.ArgumentTypeError(f"{walltime!r} is not a time such as 01:00:00")
    parts = [int(part) for part in found[2].split(":")]
    units = (3600, 60, 1) if found[1] or len(parts) == 3 else (60, 1)
    return 86400 * int(found[1] or 0) + sum(map(int.__mul__, parts, units))


def parser() -> argparse.ArgumentParser:
    own = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    own.add_argument("manifest")
    own.add_argument("--out", required=True)
    own.add_argument("--analysis", default="array")
    own.add_argument("--over", action="append", help="default: order=1-6")
    own.add_argument("--queue", help="Slurm's partition")
    own.add_argument("--account")
    own.add_argument("--jobs", type=int, default=4, help="the most at once")
    own.add_argument("--walltime", type=seconds, default="01:00:00", help="of each job")
    own.add_argument("--gpus", type=int, default=1, help="for each job; 0 runs on its CPUs")
    own.add_argument("--cpus", type=int, default=4, help="for each job")
    own.add_argument("--memory", default="16GB", help="for each job")
    own.add_argument("--interface", help="the network between the nodes, such as ib0")
    own.add_argument("--print-job", action="store_true", help="show the job, and submit none")
    return own


def main() -> int:
    arguments, others = parser().parse_known_args()
    from dask_jobqueue import SLURMCluster

    minutes = -(-arguments.walltime // 60)
    margin = min(_MARGIN_S, 20 * minutes)
    # Staggered, so that the workers do not all leave at once.
    lifetime = ["--lifetime", f"{60 * minutes - 1.25 * margin:g}s"]
    lifetime += ["--lifetime-stagger", f"{margin / 4:g}s"]
    cache = os.environ.get("JAX_COMPILATION_CACHE_DIR", os.path.expanduser("~/.cache/jaxdecon/jax"))
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # So that the jobs are cancelled when a login node ends the script.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with SLURMCluster(
        queue=arguments.queue,
        account=arguments.account,
        walltime=str(minutes),
        interface=None if arguments.print_job else arguments.interface,
        cores=1,  # One thread, so that one batch at a time has the GPU.
        processes=1,
        job_cpu=arguments.cpus,
        memory=arguments.memory,
        job_extra_directives=[f"--gres=gpu:{arguments.gpus}"] if arguments.gpus else [],
        job_script_prologue=[
            f"export JAX_COMPILATION_CACHE_DIR={shlex.quote(cache)}",
            "export JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.1",
        ],
        worker_extra_args=[*lifetime, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        log_directory=None if arguments.print_job else os.path.join(arguments.out, "slurm"),
        scheduler_options=scheduler | ({"host": "127.0.0.1"} if arguments.print_job else {}),
    ) as cluster:
        if arguments.print_job:
            print(cluster.job_script())
            return 0
        cluster.adapt(minimum_jobs=1, maximum_jobs=arguments.jobs)  # Replaces jobs that end.
        words = ["sweep", arguments.analysis, "--manifest", arguments.manifest]
        words += [f"--over={each}" for each in arguments.over or ["order=1-6"]]
        words += ["--device", "gpu" if arguments.gpus else "cpu", "--out", arguments.out]
        words += ["--scheduler", cluster.scheduler_address, *others]
        return subprocess.call([sys.executable, "-m", "jaxdecon", *words])


if __name__ == "__main__":
    sys.exit(main())
