"""Renews the output and pictures of pages: ``python tests/support/refresh_docs.py PAGE...``."""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

from doc_samples import pictures, run_python, samples

OUTPUT = re.compile(r"(?ms)(^<!-- output -->\n```text\n).*?^```$")


def refresh(page):
    namespace, outputs, printed = {}, [], ""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for sample in samples(page):
            if sample.is_output:
                outputs.append(printed)
            elif sample.language == "toml":
                Path(sample.text.split()[1]).write_text(sample.text)  # its first line names it
            elif sample.language == "python" and not sample.tested_in:
                printed = run_python(sample, page, namespace)
        for picture in pictures(page):
            if Path(picture.name).exists():
                shutil.copyfile(picture.name, picture)
    text = page.read_text(encoding="utf-8")
    page.write_text(OUTPUT.sub(lambda block: f"{block[1]}{outputs.pop(0)}```", text), encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
