"""Installs its arguments into a clean environment, and runs the README's example there.

With ``--lowest``, each dependency has the lowest version that is declared, and some tests run too.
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
]


def lowest_versions() -> list[str]:
    text = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    project = text.partition("[project]")[2].partition("[dependency-groups]")[0]
    return [f"{name}=={low}" for name, low in re.findall(r'"([\w\[\],-]+)>=([\d.]+)"', project)]


def main(arguments: list[str]) -> None:
    if is_lowest := "--lowest" in arguments:
        arguments.remove("--lowest")
        arguments += [*lowest_versions(), "--group", f"{ROOT / 'pyproject.toml'}:lowest"]
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    example = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, symlinks=sys.platform != "win32")
        python = Path(folder, "Scripts/python.exe" if sys.platform == "win32" else "bin/python")
        pip = [sys.executable, "-m", "pip", "--python", str(python)]
        subprocess.run([*pip, "install", "--quiet", "--no-compile", *arguments], check=True)
        runs = [["-W", "error::UserWarning", "-c", example]]
        if is_lowest:
            # Old libraries use what their own dependencies have since deprecated.
            options = ["--quiet", "-p", "no:cacheprovider", "-W", "ignore::DeprecationWarning"]
            tests = [str(ROOT / "tests" / f"test_{name}.py") for name in QUICK]
            runs.append(["-m", "pytest", *options, *tests])
        for run in runs:
            subprocess.run([python, "-X", "utf8", *run], cwd=folder, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
