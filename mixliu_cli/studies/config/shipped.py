"""The configs that come with mixliu."""

from itertools import takewhile
from pathlib import Path

from mixliu_cli.errors import InputError
from mixliu_cli.words import suggest

_PACKAGE = Path(__file__).parents[2]
# A wheel carries them inside the package; a checkout keeps them beside it.
FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def shipped_names() -> list[str]:
    """List the names of the configs that come with mixliu, such as 'standard/j2_n60'."""
    paths = FOLDER.rglob("*.yaml")
    return sorted(path.relative_to(FOLDER).with_suffix("").as_posix() for path in paths)


def shipped_config(name: str) -> Path:
    """Return the path of the config of this name that comes with mixliu.

    The name may lack its folder, if no other config has the same file name.
    """
    names = shipped_names()
    matches = [name] if name in names else [other for other in names if other.endswith(f"/{name}")]
    if len(matches) != 1:
        raise InputError(f"mixliu has no config called '{name}'. {suggest(name, names)}")
    return FOLDER / f"{matches[0]}.yaml"


def describe_shipped(name: str) -> str:
    """Describe a config that comes with mixliu, by the first sentence of its opening comment."""
    lines = shipped_config(name).read_text(encoding="utf-8").splitlines()
    comment = " ".join(line.lstrip("# ") for line in takewhile(lambda x: x[:1] == "#", lines))
    return comment.partition(". ")[0].rstrip(".") + "."
