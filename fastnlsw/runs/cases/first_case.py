"""The case file that a new user starts from."""

from importlib import resources
from pathlib import Path


def write_first_case(path: Path) -> None:
    """Write the commented case to a new file. An existing file is never replaced."""
    text = (resources.files(__package__) / "first_case.toml").read_text("utf-8")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text.replace("THIS_FILE", path.name))
    except FileExistsError:
        raise ValueError(f"{path} already exists: name another file, or remove it") from None
