"""Finding a built-in data file (a channel plan, mask or scene) by name, or a user's file by path."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from wscore.errors import InputError, suggest
from wscore.files.text import FilePath

# A name has no slash and no suffix, but may have digits after a dot, as in 802.11a. Anything else is a path.
_NAME = re.compile(r"[\w\s-]{0,80}(\.\d\w{0,9})?")


@dataclass(frozen=True)
class BuiltInFiles:
    """The TOML files in one folder, named by their stems. `kind` is a plural noun for messages."""

    kind: str
    folder: Path
    aliases: Mapping[str, str] = field(default_factory=dict)
    other_names: tuple[str, ...] = ()
    """Valid names that have no file, because the caller handles them. They are only used in suggestions."""

    @property
    def names(self) -> list[str]:
        """The names of the built-in files, sorted."""
        return sorted(path.stem for path in self.folder.glob("*.toml"))

    def __contains__(self, given: FilePath) -> bool:
        return self._name_of(given) in self.names

    def locate(self, given: FilePath, beside: Path = Path()) -> Path:
        """Return the path of the built-in file named `given`, or else `given` relative to `beside`."""
        if given in self:
            return self.folder / f"{self._name_of(given)}.toml"
        if isinstance(given, str) and _NAME.fullmatch(given) and not (beside / given).is_file():
            nearest = suggest(given.strip(), [*self.other_names, *self.names])
            fix = f"{nearest} You can also give a file of your own."
            raise InputError(f"'{given}' is not among the built-in {self.kind}", fix)
        return beside / given

    def _name_of(self, given: FilePath) -> str:
        name = given.strip().lower() if isinstance(given, str) else ""
        return self.aliases.get(name, name)
