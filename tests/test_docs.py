"""The manual, the tutorial and the scripts, run as a reader would run them."""

import re
import runpy
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient
from typer.testing import CliRunner

import basins
from basins._cli import app
from basins._explore import api
from support import ROOT, thorough

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SCRIPTS = sorted([*ROOT.glob("scripts/paper_*.py"), *ROOT.glob("scripts/study_*.py")])


def run_line(line):
    """Commands that install, or that need a cluster, are checked but not carried out."""
    words = [word for word in shlex.split(line, comments=True) if not word.startswith("CUDA_")]
    if words[0] == "make":
        subprocess.run(["make", "-n", "-C", ROOT, *words[1:]], check=True, capture_output=True)
    elif words[0] == "basins":
        small = ["--cells", "20"] * (words[1] in ("map", "sweep", "explore"))
        flags = ["--help"] if "--scheduler" in words else small
        result = CliRunner().invoke(app, words[1:] + flags, catch_exceptions=False)
        assert result.exit_code == 0, result.output
    else:
        assert words[0] in ("dask", "pip", "pytest", "python3", "."), line


@pytest.mark.parametrize(
    "page",
    [p if p.name == "README.md" else thorough(p) for p in PAGES if "```" in p.read_text("utf-8")],
    ids=lambda p: p.name,
)
def test_code_blocks_run(page, monkeypatch):
    monkeypatch.setattr(api, "_require_display", lambda: None)
    monkeypatch.setattr(plt, "show", lambda: None)
    if page.name != "README.md":  # the manual shows unstable targets on purpose
        warnings.simplefilter("ignore", basins.LabelWarning)
    names = {}
    for language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "py":  # needs a cluster
            compile(block, page.name, "exec")
        elif language == "powershell":
            assert all(line.startswith(("py ", ".venv\\Scripts\\")) for line in block.splitlines())
        elif language == "toml":
            Path(block.split()[1]).write_text(block)
        else:
            assert language == "sh"
            for line in block.splitlines():
                run_line(line)


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "results" / "README.md"]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
        for target, anchor in re.findall(r"\]\(([^)#]*)#([^)]+)", page.read_text("utf-8")):
            headings = re.findall(
                r"(?m)^#+ (.*)", (page.parent / (target or page)).read_text("utf-8")
            )
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{page.name}: {target}#{anchor}"


def test_reference_names_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in basins.__all__ if f"`{name}" not in reference] == []


@pytest.mark.thorough
def test_tutorial():
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300).execute()
    shown = [
        out["data"] for cell in notebook.cells for out in cell.get("outputs", []) if "data" in out
    ]
    assert sum("<table" in data.get("text/html", "") for data in shown) == 4
    assert any("application/vnd.jupyter.widget-view+json" in data for data in shown)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
@pytest.mark.thorough
def test_script_runs_in_quick_mode(script, monkeypatch):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "--out", "made"])
    with plt.rc_context():
        runpy.run_path(str(script), run_name="__main__")
    pictures = re.findall(r"\]\((.*)\)", Path("made/README.md").read_text("utf-8"))
    assert pictures
    assert all(Path("made", name).stat().st_size for name in pictures)
