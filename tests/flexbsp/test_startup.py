"""What a command loads decides how soon it answers."""

import subprocess
import sys


def test_the_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "flexbsp", "--help"]
    imported = {
        line.split("|")[-1].strip()
        for line in subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    }
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "scipy", "aiohttp", "matplotlib"}
