"""A result's messages, for a reader who has never seen its dataset."""

import re

import xarray as xr

from cimrel.pipeline.report.precision import readable
from cimrel.reliability.estimation.estimate import OK

_PLAIN_WORDS = {
    "joint_pf": "the probabilities of single components and of pairs",
    "component_pf": "the probabilities of the components",
    "cut_set_pf": "a cut set's pf",
    "pf_by_time": "pf over time",
    "pf_cim": "CIM",
    "is NaN where": "is left out where",
    "is NaN at": "is left out at",
    "are NaN": "are left out",
    # `auto` names the methods as a command does.
    "monte_carlo": "Monte Carlo sampling",
    "importance, since": "importance sampling, since",
    "early times by importance": "early times by importance sampling",
    "confirmed by subset": "confirmed by subset simulation",
}
_TO_REPLACE = re.compile(rf"(?<![\w=])({'|'.join(_PLAIN_WORDS)})\b")  # but not in `method=monte_carlo`
_FAR_OFF = 1.25  # the factor between CIM and pf from which a reader would wonder which to believe


def in_plain_words(message: str) -> str:
    """Messages are stored with the result, so this serves those of any release."""
    return _TO_REPLACE.sub(lambda found: _PLAIN_WORDS[found[0]], message)


def remarks_on(one: xr.Dataset) -> list[str]:
    """Of one design with a pf, without what the warnings or the table of results say already."""
    message, method = one["message"].item(), one["method_used"].item() if "method_used" in one else ""
    own = "; ".join(part for part in message.split("; ") if part != method) if one["status"].item() == OK else ""
    return [in_plain_words(each) for each in (own, one["cim_message"].item(), _cim_against_pf(one)) if each]


def _cim_against_pf(one: xr.Dataset) -> str:
    pf, cim = one["pf"].item(), one["pf_cim"].item()
    if one["status"].item() != OK or not pf > 0 or not (cim > _FAR_OFF * pf or pf > _FAR_OFF * cim):
        return ""
    return (
        f"CIM is {readable(cim / pf, 2)} times pf. It is an approximation from single components and pairs, "
        "and can be far off. Rely on pf"
    )
