"""`keygen`: making a key pair for a site that spans several machines."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from wscore.arguments import parameter
from wscore.errors import InputError
from wscore.files.output import warn_if_misnamed
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.network.security import new_key_pair, write_key_pair
from wsradio.network.site_file import check_name


@dataclass(frozen=True)
class KeygenResult(Result):
    """The public key, for the site file. The secret key is only in the file at `path`."""

    name: str
    path: Path
    public_key: str

    def _document(self) -> dict[str, Any]:
        return asdict(self)


def keygen(name: str, *, output: FilePath | None = None) -> KeygenResult:
    """Write a new CURVE key pair to a file that only its owner can read. An existing file is never replaced.

    Args:
        name: Whose key it is: "controller", an access point or an operator.
        output: The file. By default, NAME.key.

    Example:
        >>> print(wsradio.keygen("controller").public_key)
    """
    name = check_name(name)
    if output is None and any(slash in name for slash in "/\\"):
        raise InputError(
            f"'{name}' cannot name a file", f"Say where the key goes with {parameter('output')}."
        )
    path, pair = Path(f"{name}.key" if output is None else output), new_key_pair()
    write_key_pair(path, pair)
    warn_if_misnamed(path, "JSON", "End the name in .key.")
    return KeygenResult(name, path, pair.public_key)
