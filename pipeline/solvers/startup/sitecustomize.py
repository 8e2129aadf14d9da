"""Python runs this first in every interpreter that a model's command starts, since this folder is on PYTHONPATH.

A solver may bring an old interpreter of its own, so this file keeps to what Python 2 can read.
"""

import os
import sys

if hasattr(sys, "addaudithook"):
    __import__("cimrel_audit").log_file_uses()

# The site's own module of this name must still run.
_here = os.path.dirname(os.path.abspath(__file__))
sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != _here]
_this = sys.modules.pop("sitecustomize")
try:
    __import__("sitecustomize")
except ImportError:
    sys.modules["sitecustomize"] = _this
