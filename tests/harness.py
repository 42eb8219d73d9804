"""The statistical tests that every sampler and every interval must pass, and the reference cases."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import stats

import mcmc_qn

#: The chance that any one statistical assertion fails for correct code, had another seed been chosen.
FALSE_ALARM = 1e-4

#: Seconds within which a refusal, or the end after Ctrl-C, must come. It guards against a hang on any
#: machine; the promised times are measured in experiments/.
AT_ONCE = 30

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())


def case(name):
    return mcmc_qn.load(CASES / f"{name}.toml")


def case_names(prefix):
    return [name for name in EXPECTED if name.startswith(prefix)]


def fits_law(draws, law):
    """Whether independent draws pass a chi-square test against `law`, a dict from flat tuple to chance."""
    seen = Counter(map(tuple, np.reshape(draws, (len(draws), -1)).tolist()))
    if any(not law.get(state) for state in seen):
        return False
    states = sorted(law, key=law.get)
    expected = np.array([float(law[state]) for state in states]) * len(draws)
    observed = np.array([seen[state] for state in states])
    # Pool the rarest states, so that every cell expects enough for the chi-square limit to hold.
    pooled = max(np.searchsorted(expected, 10), np.searchsorted(np.cumsum(expected), 10) + 1)
    cells = [np.r_[counts[:pooled].sum(), counts[pooled:]] for counts in (observed, expected)]
    assert len(cells[0]) > 1, "too few draws to test anything"
    return stats.chisquare(*cells).pvalue > FALSE_ALARM


def holds(measure, truth, shrink=1.0):
    """For each element, whether the interval holds the truth. `shrink` < 1 makes a wrong interval."""
    slack = 1e-12 * np.abs(truth)
    low = measure.value - shrink * (measure.value - measure.low)
    high = measure.value + shrink * (measure.high - measure.value)
    return (low - slack <= truth) & (truth <= high + slack)


def covers(hits, rate):
    """Whether hits (runs along the first axis) fit a coverage of at least `rate` in every element."""
    hits = np.asarray(hits)
    fewest = np.min(hits.sum(axis=0))
    return stats.binom.cdf(fewest, len(hits), rate) > FALSE_ALARM / hits[0].size


def agrees(model, truth, **options):
    """Whether all simulated intervals hold the truth, at a joint false-alarm rate of FALSE_ALARM."""
    confidence = 1 - FALSE_ALARM / sum(np.size(measure.value) for measure in truth.values())
    result = mcmc_qn.estimate(model, confidence=confidence, rng=1, workers=1, **options)
    assert result.converged
    return all(np.all(holds(result[name], truth[name].value)) for name in truth if name != "states")
