"""The Python examples of the README and of docs/ run, each page from top to bottom."""

import re
from pathlib import Path

import pytest
from support import run_python

ROOT = Path(__file__).parent.parent
PAGES = {
    page.name: code
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (code := re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M))
}


@pytest.mark.parametrize("name", PAGES)
def test_page(name, tmp_path):
    code = (
        f"import os, warnings\nos.chdir({str(tmp_path)!r})\nwarnings.simplefilter('error', UserWarning)\n"
        + "\n".join(PAGES[name])
    )
    printed = run_python(code, MPLBACKEND="agg")
    # A comment of the form `# prints: ...` is what that line must print.
    for claim in re.findall(r"# prints: (.*)", code):
        assert claim in printed.splitlines()
