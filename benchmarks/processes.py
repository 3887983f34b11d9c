"""Measurements in a process of their own, so that no cache or peak of memory carries over."""

import json
import os
import subprocess
import sys
from typing import Any


def in_new_process(script: str, *arguments: Any) -> Any:
    """Run ``script --one ARGUMENTS`` on one thread. Its last line of output is the JSON result."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, script, "--one", json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])
