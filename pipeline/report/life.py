"""Targets and times as a reader sees them: in the study's own words, and at round times."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from cimrel.pipeline.report.precision import readable
from cimrel.pipeline.report.texts import amount, stated_name
from cimrel.pipeline.running.judging import is_annual

_MOST_TIMES = 12  # enough to show the trend; the result has them all
_NOT_COUNTED = ("time", "age")  # words that name no step, as `year` and `flight` do


def _is_counted(name: str) -> bool:
    """Whether one can say `year 3` and `each year`. A symbol such as `t` is no such word."""
    return len(name) > 2 and name.isalpha() and name.lower() not in _NOT_COUNTED


def step_name(results: xr.Dataset) -> str:
    """As `year`; or `step`, unless time goes up by one of them at a time."""
    name = stated_name(results, "time")
    return name if _is_counted(name) and (np.diff(results["time"].values) == 1).all() else "step"


def moment(results: xr.Dataset, time: float) -> str:
    """As `year 25`, or `t = 8000 h`."""
    name = stated_name(results, "time")
    return f"{name} {time:.12g}" if _is_counted(name) else f"{name} = {amount(results, name, f'{time:.12g}')}"


def target_in_words(results: xr.Dataset) -> str:
    """As `the target of beta 3.1 (pf 9.68e-4) in each year`."""
    pf = np.ravel(results["target_pf"].values)
    level = "set for each" if np.ptp(pf) else f"of beta {readable(-ndtri(pf[0]), 3)} (pf {readable(pf[0], 3)})"
    return f"the target {level}" + (f" in each {step_name(results)}" if is_annual(results["target_pf"]) else "")


def shown_times(design: xr.Dataset) -> xr.Dataset:
    """The first and the last, round ones between, and those on either side of the end of the service life."""
    times, last = design["time"].values, design.sizes["time"] - 1
    strides = (digit * 10**power for power in range(len(str(last))) for digit in (1, 2, 5))
    stride = next(each for each in strides if len(times) <= each * _MOST_TIMES)
    first = round(times[0] / (times[1] - times[0])) if last else 0  # in steps from time 0, so that 2030 is round
    rounds = np.flatnonzero((first + np.arange(len(times))) % stride == 0)
    life = np.flatnonzero(times == design.data_vars.get("service_life", xr.DataArray(np.nan)).item())
    return design.isel(time=np.unique(np.r_[0, rounds, life, np.minimum(life + 1, last), last]))
