"""The files that come with simid for a user to copy and edit."""

from pathlib import Path

from simid.base.errors import InputError, require_known
from simid.files.scenarios import FOLDER


def examples() -> dict[str, list[Path]]:
    """The files of each example: a scenario, a script, or a model with its log."""
    found: dict[str, list[Path]] = {}
    for path in sorted(FOLDER.iterdir()):
        if path.suffix in (".toml", ".csv", ".py"):
            found.setdefault(path.name.partition(".")[0], []).append(path)
    return found


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy all of an example's files into `folder`, or none. No file is ever replaced."""
    known = examples()
    require_known("the example", [name], known)
    made: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in known[name]:
            with (folder / source.name).open("xb") as file:
                made.append(folder / source.name)
                file.write(source.read_bytes())
    except BaseException as error:
        for path in made:
            path.unlink()
        if isinstance(error, FileExistsError | NotADirectoryError | PermissionError):
            raise InputError(
                f"cannot create {error.filename}: {error.strerror}; choose a folder with --out"
            ) from None
        raise
    return made
