"""Installs its arguments into a clean environment, and runs the README's example there."""

import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
example = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
with tempfile.TemporaryDirectory() as folder:
    venv.create(folder, symlinks=sys.platform != "win32")
    python = Path(folder, "Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    pip = [sys.executable, "-m", "pip", "--python", str(python)]
    subprocess.run([*pip, "install", "--quiet", "--no-compile", *sys.argv[1:]], check=True)
    subprocess.run(
        [python, "-X", "utf8", "-W", "error::UserWarning", "-c", example], cwd=folder, check=True
    )
