"""A fit as one JSON object, for scripts."""

import json
import math
from dataclasses import asdict, is_dataclass, replace
from typing import Any

import numpy as np

from mixliu_cli.engine import Analysis, Grade, Intervals, Parameters, Solution, Status, Uncertainty
from mixliu_cli.engine.selection import INFORMATION_CRITERIA, count_parameters
from mixliu_cli.fitting.findings import Findings, in_stable_order


def format_json(findings: Findings) -> str:
    """Return what `mixliu fit --json` prints."""
    solution, encoding, analysis = findings.solution, findings.encoding, findings.analysis
    fits, sample, search = solution.fits[0], solution.samples, solution.search
    others = [
        (other, in_stable_order(replace(solution, scaled=other.fit)).fits[0])
        for other in search.others
    ]
    single = findings.one_population
    keys = {
        "response": encoding.response_name,
        "names": encoding.coefficient_names,
        "method": analysis.method.name,
        "algorithm": analysis.algorithm,
        "family": analysis.family.name,
        "n": _whole(sample.frequency_weights.sum()),
        **_criteria(solution),
        **_parameters(fits, analysis),
        "sizes": _whole(findings.sizes(sample.frequency_weights)),
        "entropy": findings.entropy,
        "classification": findings.classification,
        "k": fits.k,
        "d": fits.d,
        "iterations": fits.iterations,
        "seed": findings.request.seed,
        "starts": search.starts,
        "starts_followed": search.followed,
        "starts_reaching_best": search.reached,
        "other_maxima": [
            {"gap": other.gap, "log_likelihood": theirs.log_likelihood, "starts": other.starts}
            | _parameters(theirs, analysis)
            for other, theirs in others
        ],
        "condition_number": findings.collinearity.condition_number,
        "vif": dict(zip(encoding.names, findings.collinearity.vif, strict=True)),
        "hardly_determined": findings.weak,
        "one_population": single and {key: vars(single)[key] for key in ("model", "bic", "better")},
        "notes": findings.notes,
        "warnings": findings.warnings,
    }
    if sample.groups is not None:
        keys["groups"] = sample.groups.max() + 1
        keys["group_sizes"] = _whole(findings.sizes(sample.unit_shares))
    if encoding.weights_on:
        keys["weight_names"] = encoding.weight_coefficient_names
    if analysis.method.is_sparse:
        keys["penalty"] = fits.penalty
    if analysis.trim:
        keys["trimmed_rows"] = findings.trimmed_rows + 1
    if findings.uncertainty:
        keys |= _uncertainty(findings, findings.uncertainty)
    if len(analysis.components) > 1:
        key = "p_value" if analysis.criterion == "lrt" else analysis.criterion
        scored = zip(findings.choice.compared, findings.choice.scores[0], strict=True)
        keys["criterion"] = analysis.criterion
        keys["selection"] = [{key: score} | _criteria(each) for each, score in scored]
    if (found := findings.bootstrap) and found.intervals:
        counts = {"resamples": found.resamples, "failed": found.failed}
        keys["bootstrap"] = counts | _limits(found.intervals, analysis)
        keys["bootstrap_note"] = findings.bootstrap_note
    if findings.scores:
        keys["cv"] = findings.scores
    return json.dumps(_plain(keys), indent=2, allow_nan=False)


def _criteria(solution: Solution) -> dict[str, Any]:
    return {
        "components": solution.model.J,
        "status": Status(solution.fits.status[0]).label,
        "sound": solution.grades[0] == Grade.SOUND,
        "log_likelihood": solution.fits.log_likelihood[0],
        "parameters": count_parameters(solution)[0],
        **{name: score(solution)[0] for name, score in INFORMATION_CRITERIA.items()},
    }


def _uncertainty(findings: Findings, uncertainty: Uncertainty) -> dict[str, Any]:
    intervals = findings.intervals
    limits = intervals and {"method": uncertainty.method} | _limits(intervals, findings.analysis)
    return {
        "intervals": limits,
        "intervals_note": findings.intervals_note,
        "differences": findings.differences,
        "covariance": findings.covariance,
    }


def _limits(intervals: Intervals, analysis: Analysis) -> dict[str, Any]:
    kinds = ("standard_error", "lower", "upper")
    limits = {kind: _parameters(getattr(intervals, kind), analysis) for kind in kinds}
    return {"level": intervals.level} | limits


def _parameters(values: Parameters, analysis: Analysis) -> dict[str, Any]:
    return values.blocks() | ({} if "variances" in analysis.family.blocks else {"variances": None})


def _whole(counts: Any) -> Any:
    return counts.astype(int) if np.all(counts == counts.round()) else counts


def _plain(value: Any) -> Any:
    """Convert a value to plain lists, dicts and numbers for JSON. NaN and ±∞ become None."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value
