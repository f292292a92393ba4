"""Runs the benchmarks that the manual's pages name, and writes their tables and pictures there.

The arguments are pages, such as ``accuracy`` or ``README``; with none, all are written. Each result
is kept in results/figures until the code that gave it changes, so a stopped run resumes.
"""

import ast
import hashlib
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pages

PRODUCT = ("Cargo.lock", "src/**/*.rs", "benches/*.rs", "python/**/*.py")
#: Settings that hold a path. A benchmark runs in another folder, so they are made absolute.
PATHS = ("SICS_DATA", "SICS_R_FILE")


class FigureError(Exception):
    pass


def code(file: Path) -> str:
    """The file without its comments and docstrings, which change no figure."""
    text = file.read_text(encoding="utf-8")
    if file.suffix != ".py":
        return re.sub(r"(?m)^\s*//.*\n", "", text)
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return ast.dump(tree)


def with_imports(script: Path) -> set[Path]:
    """The script, and all the files beside it that it imports."""
    found, waiting = set(), [script]
    while waiting:
        if (file := waiting.pop()).exists() and file not in found:
            found.add(file)
            names = re.findall(r"(?m)^(?:from|import) (\w+)", file.read_text(encoding="utf-8"))
            waiting += [file.with_name(f"{name}.py") for name in names]
    return found


def folder_of(root: Path, script: Path) -> Path:
    """Where the results of this script are kept, for the code as it is now."""
    files = with_imports(script).union(*(root.glob(pattern) for pattern in PRODUCT))
    digest = hashlib.sha256("\n".join(map(code, sorted(files))).encode()).hexdigest()
    return root / "results" / "figures" / f"{script.parent.name}-{script.stem}-{digest[:12]}"


def measure(root: Path, command: str) -> str:
    """What the command prints. Its pictures are copied into docs/images."""
    name, *arguments = command.split()
    if not (script := root / name).exists():
        raise FigureError(f"there is no {name}")
    # An example would draw simulated data instead, which the page does not describe.
    if "SICS_DATA" in code(script) and not os.environ.get("SICS_DATA"):
        raise FigureError("set SICS_DATA to the folder of the public data sets; see docs/data.md")
    folder = folder_of(root, script)
    kept = folder / f"{'-'.join(arguments) or 'all'}.md"
    # A script that quotes other pages has to see them as they are now.
    if not kept.exists() or script.with_name("pages.py") in with_imports(script):
        folder.mkdir(parents=True, exist_ok=True)
        paths = {key: os.path.abspath(os.environ[key]) for key in PATHS if os.environ.get(key)}
        run = subprocess.run(
            [sys.executable, script, *arguments],
            cwd=folder,
            env=os.environ | paths | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"},
            stdout=subprocess.PIPE,
        )
        if run.returncode:
            raise FigureError(f"it stopped with status {run.returncode}; see its message above")
        kept.write_bytes(run.stdout)
    for picture in folder.glob("*.png"):
        shutil.copyfile(picture, root / "docs" / "images" / picture.name)
    return kept.read_text(encoding="utf-8")


def main(names: list[str], root: Path = pages.ROOT) -> None:
    known = {page.stem: page for page in pages.all_pages(root)}
    if unknown := [name for name in names if Path(name).stem not in known]:
        sys.exit(f"There is no page {unknown[0]}. The pages are {', '.join(known)}.")
    failures = []
    for page in [known[Path(name).stem] for name in names] or known.values():
        for command in pages.commands(page):
            print(f"{page.name}: {command}", end=" ", flush=True)
            start = time.perf_counter()
            try:
                pages.write_table(page, command, measure(root, command))
            except (FigureError, ValueError) as error:
                failures.append(f"  {page.name}: {command}: {error}")
            print(f"({time.perf_counter() - start:.0f} s)", flush=True)
    if failures:
        sys.exit("\n".join(["These figures were left as they were:", *failures]))


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit("\nStopped. Run the same command to resume.")
