"""Results of the peers that are slow or hard to install, kept in slow_peers.json."""

import json
import sys
from collections.abc import Callable
from pathlib import Path

from harness import machine, note

FILE = Path(__file__).with_suffix(".json")


def measured_or_stored(
    peer: str, case: str, is_installed: bool, measure: Callable[[], list[float]]
) -> list[float]:
    """Measures a peer that is installed, and stores the result. Otherwise the table says that it
    has the stored one."""
    stored = json.loads(FILE.read_text(encoding="utf-8")) if FILE.exists() else {}
    key = f"{peer}: {case}"
    if is_installed:
        stored[key] = {"values": measure(), "machine": machine()}
        lines = (f" {json.dumps(name)}: {json.dumps(stored[name])}" for name in sorted(stored))
        FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    elif key in stored:
        note(f"{peer}'s figures are stored from another run, on {stored[key]['machine']}.")
    else:
        sys.exit(f"No result is stored for {key}. Install {peer}; see docs/development.md.")
    return list(stored[key]["values"])
