"""The Python examples of the README and of docs/ run, each page from top to bottom.

With FARSA_REDRAW=1, the pictures that they save replace those in docs/pictures.
"""

import os
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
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
STRICT = "import warnings; warnings.simplefilter('error', UserWarning)"


@pytest.mark.parametrize("name", PAGES)
def test_page(name, tmp_path, monkeypatch, capsys):
    missing = [f"import {package}" for package in OPTIONAL if not find_spec(package)]
    code = "\n".join(block for block in PAGES[name] if not any(line in block for line in missing))
    if "distributed" in code or name == "README.md":  # One starts processes; the other is the first contact.
        printed = run_python(f"import os\nos.chdir({str(tmp_path)!r})\n{STRICT}\n{code}", MPLBACKEND="agg")
    else:
        monkeypatch.chdir(tmp_path)
        plt.switch_backend("agg")
        exec(code, {"__name__": "__main__"})
        printed = capsys.readouterr().out
        plt.close("all")
    # A comment of the form `# prints: ...` is what that line must print.
    for claim in re.findall(r"# prints: (.*)", code):
        assert claim in printed.splitlines()
    for block in re.findall(r"^```output\n(.*?)^```", PATHS[name].read_text("utf-8"), re.S | re.M):
        assert block in printed.replace("\r\n", "\n")
    for picture in tmp_path.glob("*.png"):
        assert f"](pictures/{picture.name})" in PATHS[name].read_text("utf-8")
        if os.environ.get("FARSA_REDRAW"):
            shutil.copy(picture, ROOT / "docs" / "pictures")
