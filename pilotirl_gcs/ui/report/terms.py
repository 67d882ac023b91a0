"""The terms that a newcomer would not know. A page defines each where it first uses it."""

import re
from typing import NamedTuple


class Definition(NamedTuple):
    name: str
    pattern: str
    meaning: str


_DEFINITIONS = (
    Definition(
        "Cost",
        r"\bcosts?\b",
        "what the pilot steers as if to keep small: q × error² + r × command², summed over time.",
    ),
    Definition(
        "q/r",
        r"\bq/r\b",
        "how much the pilot minds being off the target (q), beside how much they mind steering "
        "(r). A higher q/r means firmer corrections. Neither high nor low is better.",
    ),
    Definition(
        "The paper",
        r"\bpaper\b",
        "Town, Morrison and Kamalapurkar (2024), whose cost weighs only the error and the command.",
    ),
    Definition(
        "Extended cost",
        r"\bextended\b|\bq_integral\b",
        "a cost that also minds an error that lasts, with the weight q_integral.",
    ),
    Definition(
        "Cost's delay",
        r"\bcost's delay\b",
        "how late the commands are, if the pilot is taken to see every state of the vehicle.",
    ),
    Definition(
        "Reaction time",
        r"\breaction time\b",
        "how long after an error appears the pilot starts to answer it.",
    ),
    Definition(
        "Classical description",
        r"\bclassical\b",
        "the pilot as a gain on the error, with a lead (looking ahead), a lag (smoothing) and a "
        "delay.",
    ),
    Definition(
        "Optimal control model",
        r"\bocm\b|\boptimal control model\b",
        "(ocm) a pilot who sees the error late and noisily, predicts the present, and keeps both "
        "the error and the rate of their command small.",
    ),
    Definition(
        "Rate weight",
        r"\brate weight\b",
        "how much the pilot minds moving the stick quickly, beside an error. More is gentler.",
    ),
    Definition(
        "Noise factor",
        r"\bnoise factor\b",
        "the power of the pilot's own noise, over that which the model assumes. Less is steadier.",
    ),
    Definition(
        "Forcing",
        r"\bforcing\b",
        "what the pilot has to work against: the known disturbance, and the target's motion.",
    ),
    Definition(
        "95 % interval",
        r"\b95 %( intervals?|\)|$)|\bintervals?\b",
        "the range that the data leave for a value. Of such ranges, 19 in 20 hold the truth.",
    ),
    Definition(
        "rms",
        r"\brms\b|\broot.mean.square\b",
        "the root mean square, which is the typical size of something that swings about zero.",
    ),
    Definition(
        "Excitation",
        r"\bexcitation\b",
        "a small, known disturbance that is added to the commands, for the pilot to correct.",
    ),
    Definition(
        "Plant",
        r"\bplants?\b",
        "whatever the pilot controls, such as an aircraft under its autopilot.",
    ),
    Definition(
        "Response estimator",
        r"\bresponse estimator\b",
        "fits only the motion that the known disturbance or target causes, so that the pilot's "
        "own noise does not bias it.",
    ),
    Definition(
        "Likelihood estimator",
        r"\blikelihood estimator\b",
        "fits the commands directly, with a model of the pilot's noise.",
    ),
    Definition(
        "RHSO",
        r"\bRHSO\b|\bobserver\b(?!-)",
        "the regularised history stack observer of Town et al. (2024). It "
        "learns the cost in flight, from a store of past samples, and needs a pilot with no noise.",
    ),
    Definition(
        "HSO", r"\bHSO\b", "the same observer without regularisation: the paper's baseline."
    ),
    Definition(
        "LQR",
        r"\bLQR\b|\bexact pilot\b",
        "a linear-quadratic regulator: the pilot who makes such a cost as small as it can be.",
    ),
    Definition(
        "Gain error",
        r"\bgain errors?\b",
        "how far the learned feedback is from that of the synthetic pilot who flew. 0 is exact.",
    ),
    Definition(
        "Held-out data",
        r"\bheld.out\b",
        "data that were kept from a fit, so that they can test it.",
    ),
    Definition(
        "Frequency response",
        r"\bfrequency response\b",
        "how strongly (gain) and how late (phase) a slow or a quick swing is answered.",
    ),
    Definition(
        "Coherence",
        r"\bcoherence\b",
        "the share of the motion at one frequency that the known input causes, from 0 to 1.",
    ),
    Definition(
        "Crossover",
        r"\bcrossover\b",
        "the frequency up to which the pilot's corrections outweigh a disturbance.",
    ),
    Definition(
        "Phase margin",
        r"\bphase margin\b",
        "how much more lag the pilot and the vehicle could bear before they swing ever wider.",
    ),
    Definition("Bandwidth", r"\bbandwidth\b", "the quickest motion that is still followed."),
    Definition(
        "Remnant",
        r"\bremnant\b",
        "the part of the commands that the fitted law does not explain: the pilot's own noise.",
    ),
    Definition(
        "Feed-forward",
        r"\bfeed-forward\b|\bfeeds the target forward\b",
        "steering by the target's own motion, before any error has arisen.",
    ),
    Definition(
        "Band",
        r"\b(95 %|inside the) band\b",
        "the room about a path that should hold this pilot's vehicle 95 % of the time.",
    ),
    Definition(
        "Clearance",
        r"\bclearance\b",
        "the gap between the edge of the vehicle and the nearest obstacle or wall.",
    ),
    Definition("NED", r"\bNED\b", "the axes north, east and down."),
    Definition(
        "Paired",
        r"\bpaired\b",
        "each participant is compared with themselves, so differences between people drop out.",
    ),
    Definition(
        "p-value",
        r"\bp = |\bp < |\bp-values?\b|^p$",
        "the chance of a difference this large if there were none in truth. The adjusted one "
        "allows for every test that was made.",
    ),
    Definition(
        "Effect size",
        r"\beffect size\b",
        "the difference in standard deviations (Hedges' g): of the changes if paired, and else "
        "of the participants.",
    ),
)


class Glossary:
    """For one page, read from top to bottom."""

    def __init__(self) -> None:
        self._undefined = list(_DEFINITIONS)

    def new_in(self, texts: list[str]) -> list[Definition]:
        """The terms that these texts are the first to use."""
        found = [
            term
            for term in self._undefined
            if any(re.search(term.pattern, text, re.IGNORECASE) for text in texts)
        ]
        self._undefined = [term for term in self._undefined if term not in found]
        return found
