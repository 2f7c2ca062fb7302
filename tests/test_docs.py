"""The README's and the manual's code runs, and so do the examples that have no tests of their own."""

import importlib
import inspect
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from zoo import make, simulate

import sktime_bdlm

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom_without_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        exec(compile("\n".join(BLOCK.findall(page.read_text("utf-8"))), page.name, "exec"), {})
    plt.close("all")


@pytest.mark.parametrize(
    ("example", "takes_folder", "printed"),
    [
        ("paper_case_studies", False, ["3.543", "first-order reliability index"]),
        ("plot_gallery", True, None),
    ],
)
def test_an_example_runs(example, takes_folder, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "docs" / "examples")
    importlib.import_module(example).main([str(tmp_path)] * takes_folder)
    if printed is None:
        assert all(plt.imread(path).std() > 0.05 for path in [*tmp_path.glob("*.png")] or ["no picture"])
    else:
        output = capsys.readouterr().out.lower()
        assert [words for words in printed if words not in output] == []
    assert any(tmp_path.iterdir()) == takes_folder


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in sktime_bdlm.__all__ if not re.search(rf"[ .]{name}\b", reference)] == []


@pytest.mark.parametrize(
    "name",
    [
        "bdlm",
        "seasonal_ar",
        "cyclical",
        "mixture_errors",
        "fourier",
        "cubic",
        "linear_growth",
        "combined",
        "auto",
        "count",
        "mgpf",
        "mcmc",
        "ar",
        "regression",
        "sarima",
    ],
)
def test_a_model_documents_attributes_that_it_has_and_that_complete(name):
    model = make(name, **{"mixture_errors": {"ar_order": 1}}.get(name, {})).fit(simulate()[0])
    doc = inspect.getdoc(type(model))
    assert all(f"\n{heading}\n---" in doc for heading in ("Parameters", "Attributes", "See Also", "References"))
    section = doc[doc.index("\nAttributes\n") : doc.index("\nSee Also\n")]
    names = {name for line in section.splitlines() if line[:1].isalpha() for name in re.findall(r"\b\w+_\b", line)}
    assert len(names) > 4
    assert names <= set(dir(model))
    assert all(hasattr(model, name) for name in names)
    assert not names & set(dir(model.reset())) - {"outliers_"}
