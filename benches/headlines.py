"""The README's tables, quoted from the tables of the manual. Arguments pick parts."""

import sys

from harness import header, line
from pages import read_table


def many_columns() -> None:
    header("columns", "source found by `RefinedSICS`", "by FastICA", "our time", "FastICA's")
    for row in read_table("benches/high_p.py fastica"):
        line(list(row.values())[:5])


def speed() -> None:
    header("table", "`RefinedSICS`", "FastICA", "ratio")
    tables = {
        f"{row['n']} by {row['p']}, simulated": row
        for row in read_table("benches/speed.py mixtures")
        if row["sources"] == "t(5)" and row["p"] in ("16", "128")
    }
    recordings = {row["recording"]: row for row in read_table("benches/speed.py recordings")}
    tables["30,504 by 32, EEG"] = recordings["`eeg_eeglab`"]
    tables["80,000 by 64, EEG"] = recordings["`eeg_bci2000`"]
    for name, row in tables.items():
        line([name, row["`RefinedSICS(None)`"], row["FastICA"], row["ratio"].split()[0]])


def recordings() -> None:
    methods = ["`RefinedSICS(None)`", "FastICA", "Picard", "AMICA"]
    rows = {row["method"]: row for row in read_table("benches/signals.py recordings")}
    header("", "`RefinedSICS`", *methods[1:])
    for name, column in [
        ("EEG, bits of dependence removed (more is better)", "EEG: MIR"),
        ("ECG, bits of dependence removed", "ECG: MIR"),
        ("mixed sounds, error", "sounds: error"),
    ]:
        line([name, *(rows[method][column] for method in methods)])
    clean, spoilt, *_ = read_table("benches/signals.py remixes")
    for name, row in [
        ("remixed heart sources, error", clean),
        ("the same with 2% outliers", spoilt),
    ]:
        line([name, *(row.get(method, "") for method in methods)])


def beside_r() -> None:
    (pair,) = (row for row in read_table("benches/scatters.py pair") if row["n"] == "1500")
    (step,) = read_table("benches/scatters.py algorithm_1")
    header("work", "`sics`", "R", "times faster")
    for name, ours, row in [
        ("the robust scatter matrices of a 1500 by 15 table", pair["`sics`"], pair),
        ("one iteration of the sparse fit", step["`sics`, one iteration"], step),
    ]:
        line([name, ours, row["R"], row["times faster than R"].split()[0]])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (many_columns, speed, recordings, beside_r)}
    for name in sys.argv[1:] or parts:
        parts[name]()
