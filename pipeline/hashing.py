"""Names for content, under which it is stored."""

import hashlib
import json
from typing import Any


def digest(*parts: Any) -> str:
    """A name for plain data. The order of keys counts, as that of a study's variables does.

    Stored runs are found by these names, so what goes into one must stay as it is from release to release.
    """
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:20]
