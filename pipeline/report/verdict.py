"""The answer in words, with which a report opens."""

import json
from collections import Counter
from typing import NamedTuple

import numpy as np
import xarray as xr

from cimrel.pipeline.report.families import summed_by_family
from cimrel.pipeline.report.life import moment, target_in_words
from cimrel.pipeline.report.plots import drivers, has_input_shares
from cimrel.pipeline.report.precision import readable
from cimrel.pipeline.report.responses import (
    by_group,
    has_responses,
    leading_member,
    level_title,
    response_named,
    with_its_error,
)
from cimrel.pipeline.report.sweep_plots import varying_parameters
from cimrel.pipeline.report.table import has_pf, probability
from cimrel.pipeline.report.texts import (
    amount,
    component_description,
    description_of,
    family_of,
    stated_name,
    without_event,
)
from cimrel.pipeline.storage.results import design_columns
from cimrel.reliability.estimation.estimate import OK

_MOST_NAMED = 3
_WORTH_NAMING = 0.1  # of the leading one's share
_HEADLINES = {
    "meets": "The design meets",
    "fails": "The design does not meet",
    "undecided": "This run cannot tell whether the design meets",
}


class Verdict(NamedTuple):
    kind: str
    """`meets`, `fails` or `undecided`; or nothing, with no target or where the designs differ."""
    headline: str
    sentences: list[str]


def verdict_of(results: xr.Dataset, one: xr.Dataset) -> Verdict:
    """`one` is the design that the report shows in detail."""
    found = _of_failure(results, one) if has_pf(results) else _of_the_responses(results, one)
    if results.attrs.get("partial"):
        return Verdict(
            "undecided", "The run has not finished. This report is PARTIAL.", [found.headline, *found.sentences]
        )
    return found


def _of_failure(results: xr.Dataset, one: xr.Dataset) -> Verdict:
    answer, others = _answer(results, one), [*_drivers(one), *_conditions(one)]
    if "objective" in results.data_vars:
        return _of_optima(results, one, [answer, *others])
    if "verdict" in results.data_vars:
        return _against_the_target(results, one, [answer, *others])
    others.append("The study states no target.")
    if results.sizes["design"] == 1:
        return Verdict("", answer, others)
    return Verdict("", _range(results), [answer, *others])


def _against_the_target(results: xr.Dataset, one: xr.Dataset, sentences: list[str]) -> Verdict:
    counts, target = Counter(results["verdict"].values.tolist()), target_in_words(results)
    kind, total = next(iter(counts)) if len(counts) == 1 else "", counts.total()
    life = _service_life(results, one)
    if counts["undecided"]:
        sentences.append(
            "Undecided means that the error of pf reaches across the target, or that the status is in doubt."
        )
    if total == 1:
        return Verdict(kind, life or f"{_HEADLINES[kind]} {target}.", sentences)
    sentences = [life, *sentences] if life else sentences
    if kind == "undecided":
        return Verdict(kind, f"This run cannot tell whether any of the {total:,} designs meets {target}.", sentences)
    meeting = f"{counts['meets']:,} of {total:,} designs {'meets' if counts['meets'] == 1 else 'meet'} {target}."
    groups = [f"{word.capitalize()}: {_designs(results['verdict'] == word)}." for word in _HEADLINES if counts[word]]
    return Verdict(kind, meeting, [" ".join(groups), *sentences])


def _conditions(one: xr.Dataset) -> list[str]:
    """A study does not say when its evidence was gathered, so the life that is left cannot be told."""
    study = json.loads(one.attrs["config"])["study"]
    if not (study.get("given") or study.get("measured")):
        return []
    life = " The life counts from the start, so take off any time already served." if "service_life" in one else ""
    return [f"These figures allow for the evidence that is listed under Assumptions.{life}"]


def _of_the_responses(results: xr.Dataset, one: xr.Dataset) -> Verdict:
    sentences = []
    for response in one["response"].values[:_MOST_NAMED] if has_responses(one) else ():
        name, member = leading_member(response_named(one, response))
        top = member.isel(quantile=-1)
        figures = {
            "mean": (member, "mean"),
            "std": (member, "std"),
            f"{level_title(top['quantile'].item())} quantile": (top, "quantile"),
        }
        texts = {title: with_its_error(own, f"response_{key}")[0] for title, (own, key) in figures.items()}
        parts = [f"the {title} {amount(one, name, text)}" for title, text in texts.items() if text != "-"]
        sentences.append(f"{name} has {_and(parts) if parts else 'no estimate'}.")
        if "sobol_total" in member and (member["sobol_total"] > 0).any():
            named = _with_shares(one, by_group(member)["sobol_total"])
            sentences.append(f"Its scatter comes most from {_and(named)}, by their total Sobol indices.")
    first, *others = sentences or ["There is no estimate."]
    return Verdict("", f"In design {int(one['design'])}, {first}" if results.sizes["design"] > 1 else first, others)


def _of_optima(results: xr.Dataset, one: xr.Dataset, sentences: list[str]) -> Verdict:
    statuses, total = results["status"].values, results.sizes["design"]
    values = zip(one["optimized"].values, one["optimum"].values.tolist(), strict=True)
    place = ", ".join(_equation(one, name, value) for name, value in values)
    found = f"{place}, with the objective {readable(one['objective'].item(), 5)}"
    kind = "meets" if (statuses == OK).all() else "fails" if (statuses == "infeasible").all() else "undecided"
    if total > 1:
        headline = f"{(statuses == OK).sum():,} of {total:,} optima meet all their constraints, and are verified."
        return Verdict(kind, headline, [f"Design {int(one['design'])} has {found}.", *sentences])
    headlines = {
        "meets": f"The best design that meets all constraints has {found}.",
        "fails": f"No design was found that meets all constraints. The nearest has {found}.",
        "undecided": f"The search ended at {found}, but the result is in doubt.",
    }
    return Verdict(kind, headlines[kind], sentences)


def _service_life(results: xr.Dataset, one: xr.Dataset) -> str:
    """Nothing without time, or where the result cannot be trusted."""
    if "service_life" not in one or np.isnan(upper := one["service_life_interval"].values[1]):
        return ""
    subject = f"Design {int(one['design'])}" if results.sizes["design"] > 1 else "The design"
    target, last = target_in_words(one), one["time"].values[-1]
    life, lower = one["service_life"].item(), one["service_life_interval"].values[0]
    if lower == last:
        return f"{subject} meets {target} through {moment(one, last)}, the last that was studied."
    if upper < last:
        subject = f"{subject} does not last through {moment(one, last)}. It"
    if lower == upper:
        return f"{subject} meets {target} until {moment(one, lower)}, and no longer."
    surely = "It may miss it from the start" if np.isnan(lower) else f"That is sure until {moment(one, lower)}"
    possibly = f"it may hold until {moment(one, upper)}{' or later' if upper == last else ''}"
    likely = f"may meet {target}" if np.isnan(life) else f"meets {target} until about {moment(one, life)}"
    return f"{subject} {likely}. {surely}, and {possibly}."


def _range(results: xr.Dataset) -> str:
    pf = results["pf"].values
    if len(pf) == 1:
        return _answer(results, results.isel(design=0))
    if np.isnan(pf).all():
        return "No design has an estimate."
    least, most = (f"{probability(pf[design])} (design {design})" for design in (np.nanargmin(pf), np.nanargmax(pf)))
    return f"The probability of system failure runs from {least} to {most}."


def _answer(results: xr.Dataset, one: xr.Dataset) -> str:
    subject = _design_in_words(results, one) if results.sizes["design"] > 1 else "The system"
    pf, (lower, upper) = one["pf"].item(), one["pf_interval"].values
    if "time" in one.dims:
        last = moment(one, one["time"].values[-1])
        subject = f"By {last}, {subject[0].lower()}{subject[1:]}"
    if np.isnan(pf):
        return f"{subject} has no estimate."
    if results.attrs["method"] == "exact":
        return f"{subject} fails with probability {probability(pf)} (beta {one['beta'].item():.2f}; exact)."
    if pf == 0:
        bound = f" Its probability of failure is below {probability(upper)}, with 95% confidence." if upper > 0 else ""
        return f"{subject} was never seen to fail.{bound}"
    error = (
        "an approximation with no interval"
        if np.isnan(upper)
        else f"95% interval {probability(lower)} to {probability(upper)}"
    )
    return f"{subject} fails with probability {probability(pf)} (beta {one['beta'].item():.2f}; {error})."


def _design_in_words(results: xr.Dataset, one: xr.Dataset) -> str:
    names = varying_parameters(results)[:_MOST_NAMED]
    remarks = [_equation(one, stated_name(one, name), one[name].item()) for name in names]
    labels = [one[name].item() for name in design_columns(results) if results[name].dtype.kind != "f"]
    remarks = [*filter(None, labels[:1]), *remarks]
    if one["pf"] == results["pf"].max():
        remarks.append("the least safe")
    return f"Design {int(one['design'])}" + (f" ({', '.join(remarks)})" if remarks else "")


def _equation(one: xr.Dataset, name: str, value: float) -> str:
    return f"{name} = {amount(one, name, readable(value))}"


def _explained(name: str, *remarks: str) -> str:
    """As `F (snow on the roof, 72%)`."""
    return f"{name} ({', '.join(filter(None, remarks))})" if any(remarks) else name


def _with_shares(one: xr.Dataset, ranked: xr.DataArray) -> list[str]:
    """The leading variables."""
    shares = _leading(ranked)
    return [
        _explained(family_of(without_event(name)), description_of(one, name), f"{share:.0%}")
        for name, share in zip(shares["variable"].values, shares.values, strict=True)
    ]


def _drivers(one: xr.Dataset) -> list[str]:
    named = {"input": _with_shares(one, summed_by_family(one["influence"])) if has_input_shares(one) else []}
    if one.sizes["component"] > 1:
        names = leading_components(one)
        named["component"] = [_explained(name, component_description(one, name)) for name in names]
    return [
        f"The {kind}s that drive failure are {_and(names)}."
        if len(names) > 1
        else f"The {kind} that drives failure is {names[0]}."
        for kind, names in named.items()
        if names
    ]


def leading_components(one: xr.Dataset) -> list[str]:
    return list(_leading(drivers(one))["component"].values.tolist())


def _leading(ranked: xr.DataArray) -> xr.DataArray:
    return ranked[:_MOST_NAMED][ranked.values[:_MOST_NAMED] > _WORTH_NAMING * ranked.values[0]]


def _and(items: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def _designs(chosen: xr.DataArray) -> str:
    """Their numbers as ranges, or their count if those are too many."""
    numbers = np.flatnonzero(chosen.values)
    ranges = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    if len(ranges) > _MOST_NAMED:
        return f"{len(numbers):,} designs"
    texts = [text for each in ranges for text in ([f"{each[0]} to {each[-1]}"] if len(each) > 2 else map(str, each))]
    return f"design{'s' if len(numbers) > 1 else ''} {_and(texts)}"
