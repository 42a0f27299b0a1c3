"""Documents that programs build by hand, as well as read from files."""

from typing import TYPE_CHECKING, Any

from wscore.errors import FileError, InputError
from wscore.files.documents import Document, validate


class HandBuiltDocument(Document):
    """Its constructor raises `InputError`, in the words used for a file, and not pydantic's error."""

    # Type checkers work out each subclass's constructor from its fields.
    if not TYPE_CHECKING:

        def __init__(self, /, **fields: Any) -> None:
            try:
                checked = validate(fields, type(self), type(self).__name__)
            except FileError as error:
                raise InputError(error.cause, error.fix) from None
            self.__setstate__(checked.__getstate__())

        # Without this mark, pydantic would call the constructor for every entry that it validates.
        __init__.__pydantic_base_init__ = True
