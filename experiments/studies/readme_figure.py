"""Draw the README's figure from a saved array fit.

python -m experiments.studies.readme_figure RESULT docs/yellowknife.png
"""

import argparse

from matplotlib.figure import Figure

import jaxdecon as jd


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("result")
    parser.add_argument("image")
    arguments = parser.parse_args()
    specs = {spec.title: spec for spec in jd.load(arguments.result)._figures()}
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    parts = figure.subfigures(1, 2, width_ratios=(2, 1))
    for part, title in zip(parts, ("Source", "Arrival times"), strict=True):
        specs[title].draw(part)
        part.suptitle(title, fontsize="medium")
    figure.savefig(arguments.image, dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
