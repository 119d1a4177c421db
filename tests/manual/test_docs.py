"""The Python and the cfmimo commands in the README, the manual and examples/ run, and give what is shown."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
from matplotlib.image import imread

import cfmimo_fast as cf
from cfmimo_fast._cli import main
from doc_samples import PAGES, ROOT, pictures, run_python, samples, takes_its_sample
from pictures import has_colour

EXAMPLES = sorted(path for path in (ROOT / "examples").glob("*.py") if not path.name.startswith("sionna"))
LINK = re.compile(r"\]\((?!https?:|#)([^)#]+)")
MAKE_TARGET = re.compile(r"(?:^|`)make ([a-z0-9-]+)", re.MULTILINE)
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def same_output(printed, shown):
    """Another processor may round a last decimal the other way."""
    ours, theirs = (re.split(r"(\d+\.\d+)", " ".join(text.split())) for text in (printed, shown))
    return ours[::2] == theirs[::2] and all(
        abs(float(one) - float(other)) < 1.5 * 10 ** -len(other.partition(".")[2])
        for one, other in zip(ours[1::2], theirs[1::2], strict=True)
    )


def test_outputs_may_differ_only_by_rounding():
    assert same_output("5 APs, 1.25 W", "5 APs,  1.26 W")
    assert not any(same_output("5 APs, 1.25 W", other) for other in ("5 APs, 1.27 W", "4 APs, 1.25 W", ""))


def test_the_patterns_find_every_block_and_enough_of_each_kind():
    texts = [page.read_text(encoding="utf-8") for page in PAGES]
    found = [sample for page in PAGES for sample in samples(page)]
    assert 2 * len(found) == sum(len(re.findall(r"^ *```", text, re.MULTILINE)) for text in texts)
    assert sum(sample.language == "python" for sample in found) >= 20
    assert sum(bool(sample.is_output) for sample in found) == "".join(texts).count("<!-- output") >= 10
    assert sum(sample.text.count("$ cfmimo") for sample in found if sample.language == "console") >= 5
    assert sum(len(LINK.findall(text)) for text in texts) >= 50
    assert sum(len(MAKE_TARGET.findall(text)) for text in texts) >= 10
    assert any(page.parent.name == "tutorials" for page in PAGES)
    assert EXAMPLES


@pages
def test_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, ""
    for sample in samples(page):
        lines = sample.text.replace("\\\n", " ").splitlines()
        if sample.tested_in:
            assert takes_its_sample(sample.tested_in), (
                "it must name a file::function that calls marked_sample()"
            )
        elif sample.language == "python":
            printed = run_python(sample, page, namespace)
        elif sample.is_output:
            assert same_output(printed, sample.text), (
                f"run tests/support/refresh_docs.py; it prints\n{printed}"
            )
        elif sample.language == "toml":
            Path(lines[0].removeprefix("# ")).write_text(sample.text)
        elif sample.language == "console":
            for line in lines:
                if line.startswith("$ cfmimo"):
                    assert main(shlex.split(line, comments=True)[2:]) == 0, line
        else:
            assert sample.language in ("", "text", "sh", "json"), f"no test runs a {sample.language} block"
    if page.parent.name == "tutorials" and not any(sample.tested_in for sample in samples(page)):
        (shown,) = pictures(page)
        (drawn,) = Path().rglob(shown.name)
        assert has_colour(drawn)
        assert imread(drawn).shape == imread(shown).shape


def test_a_marker_names_one_block_and_the_function_that_takes_it():
    markers = [sample.tested_in for page in PAGES for sample in samples(page) if sample.tested_in]
    written = sum(page.read_text(encoding="utf-8").count("<!-- tested in") for page in PAGES)
    assert len(set(markers)) == written > 0
    for wrong in ("", "::absent", "::start_worker"):
        assert not takes_its_sample(f"tests/study/test_sweep_dask.py{wrong}")


@pages
def test_links_and_make_targets_exist(page):
    text = page.read_text(encoding="utf-8")
    for target in LINK.findall(text):
        assert (page.parent / target).exists(), target
    for target in MAKE_TARGET.findall(text):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text(), target


def test_reference_names_the_whole_api():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in cf.__all__ if f"\n| `cf.{name}` |" not in text] == ["__version__"]


def test_the_tutorials_study_is_the_example():
    page = ROOT / "docs" / "tutorials" / "book-comparison.md"
    (shown,) = (tomllib.loads(sample.text) for sample in samples(page) if sample.language == "toml")
    example = (ROOT / "examples" / "book.toml").read_text(encoding="utf-8")
    assert tomllib.loads(example) == shown | {"drops": 50, "format_version": 1}
    assert len(example.splitlines()) < 40


def test_the_index_names_every_example():
    index = (ROOT / "examples" / "README.md").read_text(encoding="utf-8")
    present = {path.name for path in (ROOT / "examples").iterdir()} - {"README.md", "__pycache__"}
    assert set(LINK.findall(index)) == present


def test_citation_is_of_this_version():
    assert f"\nversion: {cf.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_example_runs(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out


def test_troubleshooting_quotes_real_messages():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "python").rglob("*.py"))
    rows = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8").splitlines()
    quotes = [quote for row in rows if row.startswith('| "') for quote in row.split("|")[1].split('"')[1::2]]
    assert quotes
    assert [quote for quote in quotes if quote not in source] == []
