"""ecoepi import"""

import io
import sys
from pathlib import Path

from ecoepi.files.yaml_reader import read_text
from ecoepi.latex.model_text import model_text


def main(file: Path) -> None:
    text = model_text(read_text(file, comment="%"), str(file))
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # and not the system's default for a file
    sys.stdout.write(text)
