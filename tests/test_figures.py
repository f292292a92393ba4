"""The command that writes the manual's figures, on a small manual of its own."""

import importlib
import json
import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = """Before.

<!-- table: benches/toy.py first -->
stale
<!-- end -->

<!-- table: benches/toy.py second -->
<!-- end -->

After.
"""
SCRIPT = '''"""A docstring."""
import os, sys
from pathlib import Path
from helper import VALUE

with open(Path(__file__).with_name("calls"), "a") as calls:
    print(sys.argv[1], file=calls)
print(f"| {sys.argv[1]} | {VALUE} µs |")
Path("toy.png").write_text(str(VALUE))
sys.exit(os.environ.get("FAILING") == sys.argv[1])
'''


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benches")
    return importlib.import_module


@pytest.fixture
def root(tmp_path):
    files = {
        "README.md": "<!-- picture: benches/toy.py drawing -->\n",
        "docs/page.md": PAGE,
        "docs/images/toy.png": "stale",
        "benches/toy.py": SCRIPT,
        "benches/helper.py": "VALUE = 1\n",
        "benches/calls": "",
        "src/lib.rs": "fn one() {}\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


def read(root, name):
    return (root / name).read_text(encoding="utf-8")


def test_one_page_gets_its_tables_and_pictures(bench, root):
    bench("figures").main(["page"], root)
    filled = PAGE.replace("stale\n", "\n| first | 1 µs |\n\n")
    assert read(root, "docs/page.md") == filled.replace(
        "second -->\n", "second -->\n\n| second | 1 µs |\n\n"
    )
    assert read(root, "docs/images/toy.png") == "1"
    assert read(root, "benches/calls").split() == ["first", "second"]
    with pytest.raises(SystemExit, match="The pages are page, README"):
        bench("figures").main(["other"], root)


def test_a_failure_keeps_its_table_and_the_next_run_resumes(bench, root, monkeypatch):
    monkeypatch.setenv("FAILING", "first")
    with pytest.raises(SystemExit, match=r"page\.md: benches/toy\.py first"):
        bench("figures").main([], root)
    assert "stale" in read(root, "docs/page.md")
    assert "| second |" in read(root, "docs/page.md")
    monkeypatch.delenv("FAILING")
    bench("figures").main([], root)
    assert "stale" not in read(root, "docs/page.md")
    assert read(root, "benches/calls").split() == ["first", "second", "drawing", "first"]


@pytest.mark.parametrize(
    ("name", "text", "n_runs"),
    [
        ("benches/helper.py", "VALUE = 2\n", 2),
        ("src/lib.rs", "fn two() {}\n", 2),
        ("src/lib.rs", "/// A comment.\nfn one() {}\n", 1),
        ("benches/toy.py", SCRIPT.replace("A docstring", "Another") + "# A comment.\n", 1),
        ("benches/unused.py", "VALUE = 2\n", 1),
    ],
)
def test_only_a_change_of_code_measures_again(bench, root, name, text, n_runs):
    bench("figures").main(["README"], root)
    (root / name).write_text(text, encoding="utf-8")
    bench("figures").main(["README"], root)
    assert read(root, "benches/calls").split() == ["drawing"] * n_runs


def test_a_table_without_an_end_loses_no_text(bench, root):
    text = PAGE.replace("stale\n<!-- end -->", "Prose.").replace("toy.py second", "gone.py")
    (root / "docs/page.md").write_text(text, encoding="utf-8")
    with pytest.raises(SystemExit, match="add <!-- end -->"):
        bench("figures").main(["page"], root)
    assert read(root, "docs/page.md") == text


def test_a_picture_of_real_data_is_not_drawn_without_it(bench, root, monkeypatch):
    monkeypatch.delenv("SICS_DATA", raising=False)
    (root / "benches/toy.py").write_text(f'os = "SICS_DATA"\n{SCRIPT}', encoding="utf-8")
    with pytest.raises(SystemExit, match="set SICS_DATA"):
        bench("figures").main(["README"], root)
    assert read(root, "docs/images/toy.png") == "stale"


def test_the_caption_says_when_a_slow_peer_was_not_run(bench, tmp_path, monkeypatch, capsys):
    slow_peers = bench("slow_peers")
    monkeypatch.setattr(slow_peers, "FILE", tmp_path / "stored.json")
    monkeypatch.setattr(sys, "argv", ["toy.py"])
    with pytest.raises(SystemExit, match="Install R"):
        slow_peers.measured_or_stored("R", "case", False, list)

    def installed():
        print(slow_peers.measured_or_stored("R", "case", True, lambda: [1.5]))

    def absent():
        print(slow_peers.measured_or_stored("R", "case", False, list))

    bench("harness").run_parts(installed, absent)
    first, measured, second, stored = filter(None, capsys.readouterr().out.splitlines())
    assert first == second == "[1.5]"
    assert "stored" not in measured
    assert "R's figures are stored" in stored
    assert json.loads(slow_peers.FILE.read_text())["R: case"]["values"] == [1.5]


def test_every_benchmark_has_one_table_in_the_manual(bench):
    pages = bench("pages")
    marked = [command for page in pages.all_pages() for command in pages.commands(page)]
    parts = [
        f"benches/{script.name} {part}"
        for script in (ROOT / "benches").glob("*.py")
        for names in re.findall(r"    run_parts\(([^)]*)\)", script.read_text(encoding="utf-8"))
        for part in re.findall(r"\w+", names)
    ]
    assert sorted(parts) == sorted(c for c in marked if re.match("benches/(?!headlines)", c))


def test_the_readme_quotes_the_manual_as_it_is(bench, capsys):
    readme = read(ROOT, "README.md")
    for part, table in re.findall(r"headlines\.py (\w+) -->(.*?)<!-- end", readme, re.DOTALL):
        getattr(bench("headlines"), part)()
        assert capsys.readouterr().out.strip() == table.strip()
