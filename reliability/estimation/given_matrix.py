"""A study that gives its CI-matrix needs no method: CIM or GCIM is the estimate."""

import numpy as np

from cimrel.reliability.arrays import Floats
from cimrel.reliability.estimation.estimate import OK, Sweep
from cimrel.reliability.system.assessment import Assessment

_WIDE = 2.0  # bounds that leave pf open by more than this factor do not pin down even its first digit
_OUTSIDE = 1.1  # CIM is an approximation, so it may lie this factor outside its bounds before that is a finding


def sweep_of(joint_pf: Floats, assessment: Assessment) -> Sweep:
    """The one design of such a study."""
    pf, zero = assessment.pf_cim, np.zeros(1, dtype=np.int64)
    lower, upper = (np.fmax.reduce(assessment.pf_bounds[0, :, 0]), np.fmin.reduce(assessment.pf_bounds[0, :, 1]))
    status, message = OK, ""
    if np.isnan(pf[0]):
        status, message = "too_large", assessment.notes[0]
    elif assessment.inconsistent[0]:
        status, message = "inconsistent", f"the CI-matrix is inconsistent: {assessment.notes[0]}"
    elif not (upper <= _WIDE * pf[0] + 1e-14 and pf[0] <= _WIDE * lower + 1e-14):
        status, message = "wide_bounds", f"the CI-matrix allows any pf from {lower:.3g} to {upper:.3g}"
    elif not (lower <= _OUTSIDE * pf[0] + 1e-14 and pf[0] <= _OUTSIDE * upper + 1e-14):
        status, message = "unreliable", f"pf lies outside what the CI-matrix allows, {lower:.3g} to {upper:.3g}"
    return Sweep(pf, joint_pf, zero, zero, np.full((1, 2), np.nan), [status], [message])
