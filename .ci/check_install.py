"""Installs its arguments into a clean environment, and runs the README's example there.

With ``--lowest``, each dependency has the lowest version that is declared, and some tests run too.
With ``--newest``, the tests of frames run with the newest pandas, which anndata may hold back.
"""

import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
#: Between them, these use every dependency.
QUICK = [
    "reference",
    "estimators",
    "frames",
    "inputs",
    "plot",
    "stability",
    "chunks",
    "lazy_rows",
    "mne",
    "anndata",
    "factor_inputs",
]
FRAMES = ["frames", "inputs", "lazy_rows", "factor_inputs"]


def lowest_versions() -> list[str]:
    text = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    project = text.partition("[project]")[2].partition("[dependency-groups]")[0]
    return [f"{name}=={low}" for name, low in re.findall(r'"([\w\[\],-]+)>=([\d.]+)"', project)]


def main(arguments: list[str]) -> None:
    tested: list[str] = []
    for group, names, pins in ("lowest", QUICK, lowest_versions()), ("newest", FRAMES, []):
        if f"--{group}" in arguments:
            arguments.remove(f"--{group}")
            arguments += [*pins, "--group", f"{ROOT / 'pyproject.toml'}:{group}"]
            tested = names
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    example = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, symlinks=sys.platform != "win32")
        python = Path(folder, "Scripts/python.exe" if sys.platform == "win32" else "bin/python")
        pip = [sys.executable, "-m", "pip", "--python", str(python)]
        subprocess.run([*pip, "install", "--quiet", "--no-compile", *arguments], check=True)
        runs = [["-W", "error::UserWarning", "-c", example]]
        if tested:
            # Old libraries use what their own dependencies have since deprecated.
            options = ["--quiet", "-p", "no:cacheprovider", "-W", "ignore::DeprecationWarning"]
            tests = [str(ROOT / "tests" / f"test_{name}.py") for name in tested]
            runs.append(["-m", "pytest", *options, *tests])
        for run in runs:
            subprocess.run([python, "-X", "utf8", *run], cwd=folder, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
