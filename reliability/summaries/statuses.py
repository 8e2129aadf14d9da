"""What trouble with the responses does to a design's status."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cimrel.reliability.estimation.estimate import OK, Estimate, Finding, Labelled, verdict

IN_DOUBT = "responses_in_doubt"
"""The status of a design whose pf is sound, so that it still gets a verdict."""
MESSAGE = "response_message"


def beside_pf(of_pf: Finding, of_responses: Finding) -> Finding:
    """The design's status and message. A mere remark on the responses stands in `MESSAGE` alone."""
    if of_responses.status == OK or of_responses.message in of_pf.message:
        return of_pf
    return Finding(*verdict([*[of_pf] * bool(of_pf.message), Finding(IN_DOUBT, of_responses.message)]))


def labelled_message(message: str | Sequence[str]) -> dict[str, Labelled]:
    return {MESSAGE: Labelled((), np.array(message, dtype=object), "notes on the responses")}


def with_the_findings(estimate: Estimate, findings: Sequence[Finding], has_components: bool) -> Estimate:
    """With no components, the estimate's own status is of a pf that nobody has asked for."""
    own = Finding(*verdict(findings))
    status, message = beside_pf(Finding(estimate.status, estimate.message), own) if has_components else own
    return replace(
        estimate, status=status, message=message, extras={**estimate.extras, **labelled_message(own.message)}
    )
