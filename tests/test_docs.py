"""The Python examples of the README and of docs/ run, each page from top to bottom.

With FARSA_REDRAW=1, the pictures that they save replace those in docs/pictures.
"""

import os
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from support import run_python

ROOT = Path(__file__).parent.parent
PATHS = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
PAGES = {
    page.name: code
    for page in PATHS.values()
    if (code := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}


# An example that imports one of these runs only where it is installed.
OPTIONAL = ["jax", "torch"]


@pytest.mark.parametrize("name", PAGES)
def test_page(name, tmp_path):
    missing = [f"import {package}" for package in OPTIONAL if not find_spec(package)]
    code = "\n".join(block for block in PAGES[name] if not any(line in block for line in missing))
    setup = f"import os, warnings\nos.chdir({str(tmp_path)!r})\nwarnings.simplefilter('error', UserWarning)\n"
    printed = run_python(setup + code, MPLBACKEND="agg")
    # A comment of the form `# prints: ...` is what that line must print.
    for claim in re.findall(r"# prints: (.*)", code):
        assert claim in printed.splitlines()
    for block in re.findall(r"^```output\n(.*?)^```", PATHS[name].read_text("utf-8"), re.S | re.M):
        assert block in printed.replace("\r\n", "\n")
    for picture in tmp_path.glob("*.png"):
        assert f"](pictures/{picture.name})" in PATHS[name].read_text("utf-8")
        if os.environ.get("FARSA_REDRAW"):
            shutil.copy(picture, ROOT / "docs" / "pictures")
