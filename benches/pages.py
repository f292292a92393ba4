"""The marked places of the manual, which `figures.py` fills.

A table stands between ``<!-- table: benches/SCRIPT.py PART -->`` and ``<!-- end -->``. A line
``<!-- picture: SCRIPT.py -->`` names a command that only draws.
"""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_MARKER = re.compile(r"^<!-- (?:table|picture): (.+) -->$", re.MULTILINE)


def all_pages(root: Path = ROOT) -> list[Path]:
    """The README comes last, as it quotes the others."""
    return [*sorted(root.glob("docs/*.md")), root / "README.md"]


def commands(page: Path) -> list[str]:
    return _MARKER.findall(page.read_text(encoding="utf-8"))


def _split(page: Path, command: str) -> tuple[str, str, str] | None:
    """The page up to the command's table, the table, and the rest."""
    before, marker, rest = page.read_text(encoding="utf-8").partition(
        f"<!-- table: {command} -->\n"
    )
    if not marker:
        return None
    table, end, after = rest.partition("<!-- end -->")
    if not end or _MARKER.search(table):
        raise ValueError(f"In {page.name}, add <!-- end --> after the table of {command}.")
    return before + marker, table, end + after


def write_table(page: Path, command: str, table: str) -> None:
    if parts := _split(page, command):
        page.write_text(f"{parts[0]}\n{table.strip()}\n\n{parts[2]}", encoding="utf-8")


def read_table(command: str) -> list[dict[str, str]]:
    """The rows that the manual now has for this command, each by the names of the columns."""
    (text,) = (parts[1] for page in all_pages() if (parts := _split(page, command)))
    lines = (line for line in text.splitlines() if line.startswith("|"))
    names, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(names, row, strict=True)) for row in rows]
