"""Did chaos help, and if so, what was it about the map?"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from chaosjax.results._schema import NO_CHAOS, SERIES
from chaosjax.results._statistics import significance as tests
from chaosjax.results._statistics.scores import NotApplicable, Scores, Series
from chaosjax.results._statistics.summary import series_label

BETTER, WORSE, MIXED, SAME = "better", "worse", "mixed", "no difference"
NOT_RUN, TOO_FEW = "not run", "too few runs"
_SLIGHT = 0.06  # Vargha and Delaney's threshold for a small effect

_REASONS = {
    "randomness": "Uniform random numbers in the same slot are not beaten, "
    "so the gain does not come from chaos.",
    "histogram": "It beats uniform numbers, but so do its own values shuffled: "
    "the gain comes from its histogram, not its dynamics.",
    "dynamics": "It beats uniform numbers and its own values shuffled: "
    "the gain comes from its dynamics.",
    "dynamics and histogram": "It beats its own values shuffled, which beat uniform numbers: "
    "both its dynamics and its histogram help.",
    "unclear": "These runs cannot tell whether the gain comes from its dynamics or its histogram.",
    "unknown": "To learn where the gain comes from, sweep with controls.",
}


class Contrast(NamedTuple):
    outcome: str
    effect: float = np.nan
    p_holm: float = np.nan
    equal_budget: bool = True


def plain_series(scores: Scores, series: Series) -> Series | None:
    """The series without chaos. Where the map is the number source, that is `uniform`."""
    algorithms = scores.manifest["algorithms"]
    plain = algorithms[series[0]]["plain"]
    if plain is None:
        return series[0], "uniform"
    for label, chaos in scores.series:
        if chaos in (NO_CHAOS, series[1]) and all(
            algorithms[label][k] == v for k, v in plain.items()
        ):
            return label, chaos
    return None


def _contrasts(
    scores: Scores, wanted: list[tuple[Series, Series]], alpha: float
) -> dict[tuple[Series, Series], Contrast]:
    samples = {
        pair: [(scores[pair[0], problem], scores[pair[1], problem]) for problem in shared]
        for pair in wanted
        if (shared := scores.shared(*pair))
    }
    pooled = [tests.pooled_rank_sum(pairs) for pairs in samples.values()]
    found = {}
    for (pair, pairs), test, p_holm in zip(
        samples.items(), pooled, tests.holm([t.p for t in pooled]), strict=True
    ):
        if p_holm < alpha:
            outcome = BETTER if test.better else WORSE
        elif test.least_p * len(pooled) >= alpha:
            outcome = TOO_FEW
        else:
            # Wins on some problems and losses on others cancel in the pooled test.
            singles = [tests.rank_sum(*one) for one in pairs]
            clear = {
                single.better for single in singles if single.p * len(pairs) * len(pooled) < alpha
            }
            outcome = MIXED if clear else SAME
        effect = float(np.mean([tests.effect(*one) for one in pairs]))
        found[pair] = Contrast(
            outcome, effect, p_holm, scores.equal_budgets(list(pair), scores.shared(*pair))
        )
    return found


def _source(plain: str, uniform: str, shuffled: str, histogram: str) -> str:
    """From the outcomes against the three rivals, and of the shuffled map against uniform."""
    if plain in (NOT_RUN, TOO_FEW):
        return "unknown"
    if plain != BETTER:
        return "none"
    if uniform not in (BETTER, NOT_RUN):
        return "randomness"
    if NOT_RUN in (uniform, shuffled):
        return "unknown"
    if shuffled == BETTER:
        return "dynamics and histogram" if histogram == BETTER else "dynamics"
    return "histogram" if histogram == BETTER else "unclear"


def _words(plain: Contrast, rival: str, source: str, chaotic: bool) -> str:
    odds = f"a run beats one of {rival} {plain.effect:.0%} of the time"
    slightly = "slightly " if abs(plain.effect - 0.5) < _SLIGHT else ""
    sentences = [
        {
            NOT_RUN: "The plain algorithm was not run; sweep with controls.",
            TOO_FEW: "There are too few runs to tell.",
            SAME: f"No gain: it does not differ detectably from {rival}.",
            MIXED: f"No gain overall, though it differs from {rival} on some problems.",
            WORSE: f"No gain: it is {slightly}worse ({odds}).",
            BETTER: f"It is {slightly}better ({odds}). {_REASONS.get(source)}",
        }[plain.outcome]
    ]
    if not plain.equal_budget:
        sentences.append("The two spent different numbers of evaluations.")
    if not chaotic:
        sentences.append("This map is not chaotic at its parameters.")
    return " ".join(sentences)


def verdict(scores: Scores, alpha: float) -> pd.DataFrame:
    alpha, maps = tests.checked_alpha(alpha), scores.manifest["maps"]
    judged = [one for one in scores.series if one[1] != NO_CHAOS and "shuffles" not in maps[one[1]]]
    if not judged:
        raise NotApplicable("no series uses a chaotic map, so there is no verdict to give")
    questions = {}
    for one in judged:
        uniform, shuffled = (one[0], "uniform"), (one[0], f"shuffled:{one[1]}")
        plain = plain_series(scores, one) or ("", "")
        questions[one] = [(one, plain), (one, uniform), (one, shuffled), (shuffled, uniform)]
    found = _contrasts(scores, [pair for pairs in questions.values() for pair in pairs], alpha)
    rows = []
    for one, pairs in questions.items():
        answers = [found.get(pair, Contrast(NOT_RUN)) for pair in pairs]
        outcomes, plain_answer = [answer.outcome for answer in answers], answers[0]
        source = _source(*outcomes)
        words = _words(plain_answer, series_label(*pairs[0][1]), source, maps[one[1]]["chaotic"])
        rows.append((*one, *outcomes[:3], plain_answer.effect, plain_answer.p_holm, source, words))
    columns = ["vs_plain", "vs_uniform", "vs_shuffled", "effect", "p_holm", "source", "verdict"]
    return pd.DataFrame(rows, columns=[*SERIES, *columns])
