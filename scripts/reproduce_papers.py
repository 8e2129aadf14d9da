"""Print the papers' tables with our rows beneath theirs, as Markdown. Sampling takes 1e7 samples a design."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from measuring import PAPERS, fresh_run, print_table

SAMPLES = "method.samples=1e7"
PAPERS_WAY = {
    "FORM": ("method=form", "method.joint=product"),
    "SORM": ("method=sorm", "method.joint=product"),
    "EDR": ("method=edr", "method.joint=product"),
}
# Tables 5 and 10 count a gradient or a Hessian as one evaluation; we count every point.
PUBLISHED_CALLS = {
    "math_series": {"FORM": "17, and 17 gradients", "SORM": "the same, and 3 Hessians", "EDR": "5"},
    "side_impact": {"FORM": "280, and 280 gradients", "SORM": "the same, and 55 Hessians", "EDR": "23"},
}


def row(title: str, values: Any, digits: str = ".4f") -> list[str]:
    return [title, *("" if value is None else format(value, digits) for value in values)]


def heading(name: str) -> None:
    print(f"### `{name}`: {PAPERS[name]['source']}\n")


def sampled_rows(results: xr.Dataset) -> dict[str, Any]:
    first, second = (1 - results.pf_bounds.sel(bound=order).values for order in ("first_order", "second_order"))
    bounds = {"FOB lower": first[:, 1], "FOB upper": first[:, 0], "SOB lower": second[:, 1], "SOB upper": second[:, 0]}
    return {"MCS": results.reliability.values, **dict.fromkeys(("CIM", "GCIM"), 1 - results.pf_cim.values), **bounds}


def system_table(name: str) -> None:
    heading(name)
    published, ours, calls = PAPERS[name]["published"], sampled_rows(fresh_run(name, SAMPLES)), []

    def rows() -> Iterator[list[str]]:
        for title, values in published.items():
            yield row(f"{title}, paper", values)
            if title in ours:
                yield row("ours", ours[title])
                continue
            method = title.removeprefix("CIM-")
            theirs, default = fresh_run(name, *PAPERS_WAY[method]), fresh_run(name, PAPERS_WAY[method][0])
            yield row("ours, `joint=product`", 1 - theirs.pf_cim.values)
            yield row("ours, default `joint`", 1 - default.pf_cim.values)
            calls.append([method, PUBLISHED_CALLS[name][method], f"{default.calls.median():.0f}"])

    print_table(["reliability at design", *range(len(ours["MCS"]))], rows())
    if calls:
        print_table(["calls a design", "paper", "ours, median"], calls)


def two_events() -> None:
    heading("two_events")
    events, published = ("P(E1)", "P(E2)", "P(E12)", "P(E1E2)"), PAPERS["two_events"]["published"]

    def rows() -> Iterator[list[str]]:
        for method, overrides in {"MCS": (SAMPLES,), **PAPERS_WAY}.items():
            results = fresh_run("two_events", *overrides).isel(design=1)
            (first, both), (_, second) = results.ci_matrix.values
            yield [*row(f"{method}, paper", [published[f"{method} {event}"][1] for event in events]), ""]
            yield [*row("ours", [first, second, both, (first + second - both) / 2]), f"{results.calls.item():,}"]

    print_table(["design 1", *events, "calls"], rows())


def single_numbers() -> None:
    print("### Single numbers\n")
    rows: list[Sequence[object]] = [
        [
            f"`{name}`, reliability by {title}",
            PAPERS[name]["published"][title][0],
            f"{fresh_run(name).reliability.item():.5f}",
            "",
        ]
        for name, title in (("sea_vessel", "CIM-EDR"), ("transformer", "GCIM"))
    ]
    for name, calls in (("absorber", 195), ("bracket", 272)):
        published, results = PAPERS[name]["published"], fresh_run(name, "method=metamodel")
        rows.append(
            [f"`{name}`, pf by sampling", published["Pf MCS"][0], f"{fresh_run(name, SAMPLES).pf.item():.4g}", ""]
        )
        rows.append(
            [
                f"`{name}`, pf by metamodels",
                published["Pf metamodel"][0],
                f"{results.pf.item():.4g}",
                f"{calls}; {results.calls.item()}",
            ]
        )
    rows.append(
        [
            "`quadratic`, pf by SORM",
            PAPERS["quadratic"]["published"]["Pf SORM"][0],
            f"{fresh_run('quadratic', 'method=sorm').pf.item():.7f}",
            "",
        ]
    )
    print_table(["", "paper", "ours", "calls: paper; ours"], rows)


def sensitivities(name: str) -> None:
    heading(name)
    paper, results = PAPERS[name], fresh_run(name, "method=sorm", "method.sensitivities=true")

    def rows() -> Iterator[list[str]]:
        for design in range(results.sizes["design"]):
            for variable, exact in paper["reference"]["dpf_dmean"].items():
                printed = [paper["published"][f"{method} dPf/dmu {variable}"][design] for method in ("SORM", "FDM")]
                ours = results.dpf_dmean.sel(variable=variable).values[design]
                yield row(variable + f", design {design}" * (len(exact) > 1), [*printed, ours, exact[design]], ".5g")

    print_table(["dpf/dmean of", "paper, SORM", "paper, differences", "ours, SORM", "by quadrature"], rows())
    print(f"Calls a design, all derivatives included: {', '.join(map(str, np.unique(results.calls)))}.\n")


if __name__ == "__main__":
    two_events()
    for study in ("math_series", "side_impact", "engine", "ten_bars", "math_mixed", "beam_bar"):
        system_table(study)
    for study in ("quadratic", "tube", "higher_order"):
        sensitivities(study)
    single_numbers()
