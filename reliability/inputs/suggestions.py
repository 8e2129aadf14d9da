"""Messages for a distribution or an argument that is not known. They suggest only what is near in meaning."""

import difflib
import re
from collections.abc import Collection, Sequence

from cimrel.reliability.errors import InputError, excerpt

_SLIP = 0.8  # a word this similar to a known one is a slip of the keys: one wrong letter in five

# Other tools' and textbooks' names for our families.
_FAMILIES_BY_OTHER_NAMES = {
    "gumbel_max (loads) or gumbel_min": ("gumbel", "ev1", "evi", "type1", "typei", "extremevalue", "extreme"),
    "frechet": ("ev2", "evii", "type2", "typeii"),
    "weibull": ("ev3", "eviii", "type3", "typeiii"),
    "gev": ("generalizedextremevalue", "generalisedextremevalue"),
    "genpareto": ("gpd", "generalizedpareto", "generalisedpareto"),
    "triangular": ("triangle",),
    "uniform": ("rectangular",),
    "t": ("student", "studentt"),
    "binom": ("binomial",),
    "geom": ("geometric",),
    "discrete": ("categorical", "userdefined"),
    "table": ("hazard", "hazardcurve", "tabulated", "histogram", "empirical"),
    "normal with std: 0, or an entry under constants": ("constant", "deterministic", "fixed", "dirac"),
}
# Their names for arguments: each key that may be meant, and how the two differ. The first that fits is given.
_STD = (("std", ""), ("sigma", ""), ("scale", ""))
_KEYS_BY_OTHER_NAMES = {
    **dict.fromkeys(("sd", "stdev", "stddev", "stdv", "std_dev", "standard_deviation", "sigma"), _STD),
    **dict.fromkeys(("variance", "var"), (("std", ", its square root"), ("sigma", ", its square root"))),
    **dict.fromkeys(("cv", "vc", "coefficient_of_variation"), (("cov", ""),)),
    **dict.fromkeys(("min", "minimum", "low", "shift"), (("lower", ""), ("loc", ""))),
    **dict.fromkeys(("max", "maximum", "high"), (("upper", ""),)),
    **dict.fromkeys(("average", "avg"), (("mean", ""),)),
    **dict.fromkeys(("fractile", "percentile"), (("quantile", ", as a probability"),)),
    **dict.fromkeys(("probability", "prob", "probs", "weights"), (("p", ""), ("probabilities", ""))),
    **dict.fromkeys(("censored", "right_censored", "suspended", "run_outs", "runouts"), (("survived", ""),)),
    **dict.fromkeys(("index", "over"), (("for", ""),)),
    "dispersion": (("sigma", ", the std of the logarithm"), ("scale", ", or 1 / scale, as your source defines it")),
    "zeta": (("sigma", ", the std of the logarithm"),),
    "lambda": (("mu", ""), ("mean", ", which is 1 / lambda for an exponential rate")),
    "rate": (("mu", ""), ("mean", ", which is 1 / rate")),
    "location": (("loc", ""), ("lower", "")),
    "shape": (("xi", ""),),
    "k": (("shape", ""),),
}

KeySet = tuple[Sequence[str], Sequence[str], str]
"""The required keys, the optional ones, and how the set reads."""


def unknown_family(dist: str, ours: Collection[str], scipys: Collection[str]) -> str:
    word = re.sub(r"[\s_-]", "", dist.lower())[:80]
    if word == "gumbel":
        return "say which Gumbel distribution: gumbel_max (loads) or gumbel_min"
    cause = f"unknown distribution {excerpt(dist)}"
    for meant, names in _FAMILIES_BY_OTHER_NAMES.items():
        if word in names:
            return f"{cause}; here it is {meant}"
    if slips := difflib.get_close_matches(word, ours, 1, _SLIP) or difflib.get_close_matches(word, scipys, 1, _SLIP):
        return f"{cause}; did you mean {slips[0]!r}?"
    return f"{cause}; expected one of {', '.join(ours)}, or a name in scipy.stats"


def wrong_keys(
    family: str, written: Sequence[str], own: Sequence[str], sets: Sequence[KeySet], always: Sequence[str]
) -> InputError:
    """Return the error for keys that fit none of a family's `sets`. `own` is `written` with stand-ins replaced."""
    takes = f"{family} takes " + "; or ".join(text for _, _, text in sets)
    known = {key for required, optional, _ in sets for key in (*required, *optional)}
    known |= {*always, *(["cov"] if "std" in known else []), *(["quantile"] if "mean" in known else [])}
    for key in written:
        if key not in known:
            return InputError(f"unknown key {excerpt(key)}{_meant(key, known, family)} ({takes})", key[:80])
    required, optional, _ = max(
        sets, key=lambda keys: (len({*keys[0], *keys[1]} & set(own)), -len(set(keys[0]) - set(own)))
    )
    as_written = dict(zip(own, (key for key in written if key not in always), strict=True))
    if surplus := [as_written[key] for key in own if key not in (*required, *optional)]:
        others = ", ".join(key for key in as_written.values() if key not in surplus)
        return InputError(f"cannot stand beside {others} ({takes})", surplus[0])
    missing = next((key for key in required if key not in own), "scale")
    hint = (
        "; characteristic stands in its place only with quantile"
        if missing == "mean" and "characteristic" in written
        else ""
    )
    return InputError(f"is missing{hint} ({takes})", missing)


def _meant(key: str, known: Collection[str], family: str) -> str:
    word = key.lower()[:80]
    options = _KEYS_BY_OTHER_NAMES.get(word, ())
    if word == "lambda" and "shape" in known:  # it is a Weibull's scale, and one over a gamma's
        options = (("scale", ", which is 1 / lambda for a rate" if family == "gamma" else ""),)
    if word == "mu" and family == "normal":
        options = (("mean", ""),)
    for meant, remark in options:
        if meant in known:
            return f"; did you mean {meant!r}{remark}?"
    is_another_quantity = word in ("median", "mode", "mean", "lower", "upper", "scale", "shape") and word not in known
    slips = [] if is_another_quantity else difflib.get_close_matches(word, sorted(known), 1, 0.75)
    slips += [other for other in sorted(known) if sorted(other) == sorted(word)]  # in a short word, a swap is far
    return f"; did you mean {slips[0]!r}?" if slips else ""
