"""A second Python process that imports the same packages as this one."""

import os
import subprocess
import sys
from typing import Any


def start_python(code: str, environment: dict[str, str], **streams: Any) -> subprocess.Popen[bytes]:
    """`environment` is added to that of this process."""
    same_packages = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    return subprocess.Popen([sys.executable, "-P", "-c", code], env=os.environ | environment | same_packages, **streams)
