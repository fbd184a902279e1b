"""Scores the monitor on seeded runs: `python -m tests.monitors.plateau.trial FIRST_SEED COUNT`."""

import sys
from datetime import datetime
from typing import NamedTuple

from daq.monitors.plateau import evaluate
from tests.monitors.plateau.curves import (
    EPOCH_S,
    POINTS_C,
    cell,
    observe,
    seeded_controller,
    seeded_decoy,
    seeded_run,
    seeded_worn,
)


class Score(NamedTuple):
    missed: list
    invented: list
    errors_uk: list
    covered: list


def seconds(text):
    return datetime.fromisoformat(text).timestamp() - EPOCH_S


def score(runs):
    """A plateau is found by a result of its kind that spans most of it, and is not ambiguous."""
    total = Score([], [], [], [])
    for label, run in runs:
        results = evaluate(run.readings(), "cell", cell(run.point))
        results = [result for result in results if "ambiguous" not in result["flags"]]
        for truth in run.truths:
            for result in results:
                start_s, end_s = seconds(result["start"]), seconds(result["end"])
                shared_s = min(end_s, truth.end_s) - max(start_s, truth.start_s)
                whole_s = max(end_s, truth.end_s) - min(start_s, truth.start_s)
                if result["kind"] == truth.kind and shared_s > 0.7 * whole_s:
                    results.remove(result)
                    error_k = result["t90_c"] - POINTS_C[run.point] - truth.liquidus_k
                    expanded_k = result["k_evaluation"] * result["u_evaluation_mk"] / 1000
                    total.errors_uk.append((abs(error_k) * 1e6, label, result["method"]))
                    total.covered.append(abs(error_k) <= expanded_k)
                    break
            else:
                total.missed.append((label, truth.kind))
        total.invented.extend((label, result["kind"]) for result in results)
    return total


def runs_of(make, seeds, **options):
    for seed in seeds:
        run, rng = make(seed)
        yield seed, observe(rng, run, **options)


def report(title, real, decoys):
    errors_uk = sorted(error for error, *_ in real.errors_uk)
    print(f"{title}: found {len(errors_uk)}, missed {real.missed}, invented {real.invented}")
    print(f"  invented in decoys: {decoys.invented}")
    print(f"  error: median {errors_uk[len(errors_uk) // 2]:.1f} µK, most {errors_uk[-1]:.1f} µK")
    print(f"  beyond 50 µK: {[(round(e), *rest) for e, *rest in real.errors_uk if e > 50]}")
    print(f"  covered: {100 * sum(real.covered) / len(real.covered):.1f} %")


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    seeds = range(first, first + count)
    for title, makers in {
        "first families": (seeded_run, seeded_decoy),
        "second families": (seeded_worn, seeded_controller),
    }.items():
        report(title, *(score(runs_of(make, seeds)) for make in makers))
