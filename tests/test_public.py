"""The public surface, its imports, and the manual's examples."""

import inspect
import re
import runpy
import subprocess
import sys
import typing
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import sics

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def surface(module):
    for name in sorted(module.__all__):
        item, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(item):
            yield from surface(item)
        elif inspect.isclass(item) and issubclass(item, Exception):
            yield f"{path} < {item.__base__.__name__}"
        else:
            yield path + signature(item)
            for owner in (
                c for c in getattr(item, "__mro__", []) if c.__module__.startswith("sics")
            ):
                for key, member in sorted(vars(owner).items()):
                    if not key.startswith("_") and inspect.isfunction(member):
                        yield f"{path}.{key}{signature(member)}"
                    elif not key.startswith("_") and isinstance(member, property):
                        yield f"{path}.{key}"


def whole_surface():
    return [*surface(sics), *surface(sics.mne), *surface(sics.anndata)]


def test_names_and_signatures_are_pinned():
    """Lines may be added to the file, and keyword arguments with defaults to a line."""
    assert (
        list(dict.fromkeys(whole_surface()))
        == (ROOT / "tests/data/public.txt").read_text().splitlines()
    )


def test_the_reference_names_everything():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    names = {re.split(r"[( ]", line)[0].rpartition(".")[2] for line in whole_surface()}
    assert {name for name in names if not re.search(rf"\b{name}\b", reference)} == set()


def test_import_loads_no_extra():
    extras = {"matplotlib", "networkx", "dask", "distributed", "mne", "anndata"}
    code = f"import sics, sys; print({extras} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    graph = sics.causal_graph(sics.datasets.load_diabetes(), n_bootstrap=2)
    calls = {"matplotlib.pyplot": graph.plot, "networkx": graph.to_networkx}
    calls |= {"mne": lambda: sics.mne.fit_ica(None), "anndata": lambda: sics.anndata.factors(None)}
    for module, call in calls.items():
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=f"pip install {module.partition('.')[0]}"):
            call()


@pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::ResourceWarning"
)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_in_the_manual(page, tmp_path, monkeypatch, capsys):
    """Each Python block runs, and prints the text block that follows it, if one does."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for code, output in re.findall(
        r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.DOTALL
    ):
        exec(code, names)
        printed = capsys.readouterr().out
        assert not output or printed == output
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_manual(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], path


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.name)
def test_example_scripts(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pictures = re.findall(r"\w+\.png", runpy.run_path(str(script))["__doc__"])
    plt.close("all")
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(pictures)
    assert pictures or "2 of 2 found" in capsys.readouterr().out


def test_classes_show_their_source_and_types():
    for module in (sics, sics.experiments):
        for cls in filter(inspect.isclass, (getattr(module, name) for name in module.__all__)):
            assert f"class {cls.__name__}" in inspect.getsource(cls)
            typing.get_type_hints(cls)
    assert typing.get_type_hints(sics.CausalGraph)["method"] is str


def test_imports_point_down():
    layers = [
        "_typing _errors _records _stored _core",
        "_input _runtime",
        "_plot _scatters scatter",
    ]
    layers += [
        "_estimators",
        "_analyses",
        "plot datasets metrics lasso mne anndata",
        "experiments",
        "__init__",
    ]
    rank = {name: index for index, layer in enumerate(layers) for name in layer.split()}
    package = Path(sics.__file__).parent
    for file in package.rglob("*.py"):
        own = file.relative_to(package).parts[0].removesuffix(".py")
        used = re.findall(r"(?m)^from sics\.(\w+)", file.read_text(encoding="utf-8"))
        assert [name for name in used if rank[name] > rank[own]] == [], file
