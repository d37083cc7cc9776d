"""This module calls the stages of the robust verdict in order.

    choose the model -> set outliers aside -> fit the null model and search -> count -> diagnose

`model_choice.with_model` has run when the samples were read. Each command then puts the evidence
and its `diagnoses` into its own words, with the help of `wording.py`.
"""

import numpy as np

from gpu_cusum._inference.options import InferenceOptions
from gpu_cusum._inference.partition_problem import (
    PartitionProblem,
)
from gpu_cusum._inference.verdict import counting, diagnoses, null_models, searches
from gpu_cusum._inference.verdict.evidence import BreakEvidence
from gpu_cusum._inference.verdict.outliers import jittered, on_plateaus, without_outliers
from gpu_cusum._inference.verdict.season_choice import left_out_seasons
from gpu_cusum._inputs.samples import Sample, part_of
from gpu_cusum._simulation.execution.runner import Runner


def robust_verdict(
    runner: Runner,
    sample: Sample,
    problem: PartitionProblem,
    inference: InferenceOptions,
    seed: int,
) -> list[BreakEvidence]:
    """A named distribution takes the errors as independent, and every row as it is."""
    is_robust, seasons = inference.errors == "robust", left_out_seasons(sample)
    at_plateaus = on_plateaus(sample)[1] if is_robust else np.ones(len(sample.series))
    cleaned = without_outliers(sample, keep=inference.keep_outliers or not is_robust)
    sample, problem = cleaned.sample, problem.on(cleaned.sample.design)
    tested = jittered(sample, seed) if is_robust else sample
    jitters = (tested.y - sample.y) / sample.scales
    evidence = [
        BreakEvidence(
            sample=part_of(sample, np.array([place])),
            problem=problem,
            jitter=jitters[:, place],
            plateau_pvalue=at_plateaus[place],
            left_out_season=seasons[place],
            outliers=np.flatnonzero(set_aside).tolist(),
        )
        for place, set_aside in enumerate(cleaned.set_aside.T)
    ]
    model, asked = null_models.with_lags(sample, seed), inference.ar_order if is_robust else 0
    done = range(0)
    for order, series in searches.by_order(model, tested.residuals, asked, problem.held):
        batch = [evidence[place] for place in series]
        done = range(done.stop, done.stop + len(series))
        with runner.as_part(done, len(evidence)):
            counting.count_breaks(
                runner, model, part_of(tested, series), batch, order, inference, seed
            )
    for one in evidence:
        if one.count and sample.chooses_trend and is_robust:
            counting.keep_visible(runner, one)
        elif one.check and one.pvalues[0] > inference.alpha:
            one.wanders = diagnoses.wanders(one.check.reflections, len(sample.rows))
            if one.wanders:
                one.partitioned(runner)
    return evidence
