"""What a user can say about a file that does not say it itself."""

from dataclasses import dataclass

from jda.errors import InputError

DECIMAL_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class FileHints:
    """Answers to a file's ambiguities. ``None`` leaves the answer to detection.

    Attributes:
        decimal: ``"point"`` or ``"comma"``.
        encoding: The codec of a text file without a byte-order mark, such as ``"cp1251"``.
        sheet: The name of a workbook's sheet.
        header_line: The line with the column names, counted from 1, or 0 if there is none.
    """

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None and self.decimal not in DECIMAL_MARKS:
            raise InputError(f"The decimal mark is 'point' or 'comma', not {self.decimal!r}.")
        if self.header_line is not None and self.header_line < 0:
            raise InputError("The header line counts from 1, and 0 means that there is none.")
        if self.encoding is not None:
            try:
                "0".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"Unknown encoding {self.encoding!r}. Examples: utf-8, utf-16, cp1252."
                ) from None
