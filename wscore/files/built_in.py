"""Files that ship with wsradio and go by a name, where a user's own file will do as well."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from wscore.errors import InputError, suggest
from wscore.files.text import FilePath

# Anything else holds a slash or a suffix, and is taken for a path. The digits after a dot are as in 802.11a.
_NAME = re.compile(r"[\w\s-]{0,80}(\.\d\w{0,9})?")


@dataclass(frozen=True)
class BuiltInFiles:
    """The TOML files of one folder. `kind` is their plural, for messages."""

    kind: str
    folder: Path
    aliases: Mapping[str, str] = field(default_factory=dict)
    other_names: tuple[str, ...] = ()
    """Names that the caller serves without a file. They are only suggested."""

    @property
    def names(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.toml"))

    def __contains__(self, given: FilePath) -> bool:
        return self._name_of(given) in self.names

    def locate(self, given: FilePath, beside: Path = Path()) -> Path:
        """The built-in file of this name, or else the user's own, looked for from the folder `beside`."""
        if given in self:
            return self.folder / f"{self._name_of(given)}.toml"
        if isinstance(given, str) and _NAME.fullmatch(given) and not (beside / given).is_file():
            nearest = suggest(given.strip(), [*self.other_names, *self.names])
            fix = f"{nearest} A file of your own will do too."
            raise InputError(f"'{given}' is not among the {self.kind} that we hold", fix)
        return beside / given

    def _name_of(self, given: FilePath) -> str:
        name = given.strip().lower() if isinstance(given, str) else ""
        return self.aliases.get(name, name)
