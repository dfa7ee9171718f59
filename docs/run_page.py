"""Run the code of a page in an empty folder, check what it prints, and keep its figures.

    python docs/run_page.py PAGE.md [FOLDER]

A TOML block is saved as case.toml, and a text block is the output of the code before it. The
figures go to FOLDER, or else to docs/images.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from fastnlsw.cli import main

IMAGES = Path(__file__).parent / "images"


def run(page, figures):
    scope, printed = {}, io.StringIO()
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S):
        if language == "python":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(text, scope)
        elif language == "text" and printed.getvalue() != text:
            raise AssertionError(f"the page says\n{text}but its code prints\n{printed.getvalue()}")
        elif language == "toml":
            Path("case.toml").write_text(text, "utf-8")
        elif language == "sh":
            for command in re.findall(r"^fastnlsw (.*)", text, re.M):
                if main(shlex.split(command, comments=True)):
                    raise AssertionError(f"fastnlsw {command} has failed")
    for path in Path().glob("*.png"):
        shutil.copy(path, figures)


if __name__ == "__main__":
    page, figures = Path(sys.argv[1]).read_text("utf-8"), Path([*sys.argv, IMAGES][2]).resolve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run(page, figures)
