"""XLA ends the process on a flag that it does not know, and its flags come and go."""

import os
import subprocess
import sys


def known_flags(flags):
    """Return those of `flags` with which this XLA starts, as the value of XLA_FLAGS."""
    while flags:
        probe = subprocess.run(
            [sys.executable, "-c", "import jax; jax.devices('cpu')"],
            env=os.environ | {"XLA_FLAGS": " ".join(flags), "JAX_PLATFORMS": "cpu"},
            capture_output=True,
            text=True,
        )
        if probe.returncode == 0:
            break
        unnamed = [flag for flag in flags if flag.partition("=")[0] not in probe.stderr]
        flags = unnamed if len(unnamed) < len(flags) else []
    return " ".join(flags)
