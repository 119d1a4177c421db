"""MkDocs hooks that make a site of pages that are written to be read in the repository."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+(?=(?:#[^)]*)?\))")
API_ROW = re.compile(r"^\| `(?:cf|cfmimo_fast)\.([\w.]+)` ", re.MULTILINE)
# Users make no other class, so the reference shows no other constructor.
CONSTRUCTED = ("Scenario", "Model", "Statistics", "Precoder", "Receivers")
LANGUAGES = {".m": "matlab", ".cff": "yaml", ".txt": "cmake"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README as the home page, and a page for each file outside docs/ that a link leads to."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    home = LINK.sub(lambda link: posixpath.relpath(link[0], "docs"), readme)
    files.append(File.generated(config, "index.md", content=home))
    outside = {
        _in_repository(link, file)
        for file in files.documentation_pages()
        for link in LINK.findall(file.content_string)
    }
    for path in sorted(outside):
        if not path.startswith("docs/") and (ROOT / path).exists():
            files.append(File.generated(config, f"source/{path}.md", content=_listing(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri.startswith("source/"):
        return markdown
    if page.file.src_uri == "api.md":
        markdown = "\n".join(map(_with_docstrings, re.split(r"\n(?=## )", markdown)))

    def within_site(link: re.Match[str]) -> str:
        path = _in_repository(link[0], page.file)
        if path.startswith("docs/"):
            return link[0]
        return posixpath.relpath(f"source/{path}.md", posixpath.dirname(page.file.src_uri) or ".")

    return LINK.sub(within_site, markdown)


def _in_repository(link: str, file: File) -> str:
    return posixpath.normpath(posixpath.join("docs", posixpath.dirname(file.src_uri), link))


def _listing(path: str) -> str:
    target = ROOT / path
    parts = [f"---\nsearch:\n  exclude: true\n---\n# {path}"]
    for file in sorted(target.iterdir()) if target.is_dir() else [target]:
        if file.is_file():
            language = LANGUAGES.get(file.suffix, file.suffix[1:] or "text")
            heading = f"## {file.name}\n\n" if file != target else ""
            parts.append(f"{heading}````{language}\n{file.read_text(encoding='utf-8').rstrip()}\n````")
    return "\n\n".join(parts)


def _with_docstrings(section: str) -> str:
    """Below a table of names come their docstrings, which its rows lead to."""
    entries = "".join(
        f"\n::: cfmimo_fast.{name}\n    options: {{merge_init_into_class: {name.endswith(CONSTRUCTED)}}}\n"
        for name in API_ROW.findall(section)
    )
    return API_ROW.sub(lambda row: f"| [{row[0][2:-1]}][cfmimo_fast.{row[1]}] ", section) + entries
