"""A multipart body: files, and one field of text that says what they are."""

from dataclasses import dataclass
from typing import Any

from fastapi import Request
from python_multipart.exceptions import FormParserError
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException

from gridballast.formats.faults import Caution, Detail, fault, quoted
from gridballast_model.request.fields import nearest

MAX_FILES = 200
MAX_TEXT_BYTES = 2**20
_MAX_NOTES = 1000


@dataclass(frozen=True)
class Upload:
    """The text, if it was given, and each file by its name."""

    text: bytes | None
    files: dict[str, bytes]


@dataclass(frozen=True)
class Form:
    """One route's form."""

    title: str
    field: str
    """The name of the text, which may also come as a file."""
    description: str
    example: str
    sample_file: str | None = None
    """A file that can be read with no text. Without one, the text is required."""

    @property
    def needs_text(self) -> bool:
        return self.sample_file is None

    def contract(self) -> dict[str, Any]:
        """The route's `openapi_extra`."""
        text = {"type": "string", "description": self.description, "examples": [self.example]}
        files = {
            "type": "array",
            "items": {"type": "string", "format": "binary"},
            "maxItems": MAX_FILES,
            "description": "Each with its file name.",
        }
        schema = {
            "type": "object",
            "title": self.title,
            "required": [self.field if self.needs_text else "files"],
            "additionalProperties": False,
            "properties": {self.field: text, "files": files},
        }
        shown = {} if self.needs_text else {"example": {"files": [self.sample_file]}}
        content = {"multipart/form-data": {"schema": schema} | shown}
        return {"requestBody": {"required": True, "content": content}}

    async def read(self, request: Request) -> Upload:
        """A dependency. FastAPI's own would take in the body before the key is checked."""
        if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
            cause = f"must be multipart/form-data, with the fields {self.field} and files"
            raise fault("body", cause)
        try:
            # One more, since the text may come as a file too.
            async with request.form(max_files=MAX_FILES + 1, max_part_size=MAX_TEXT_BYTES) as form:
                return await self._contents(form)
        except FormParserError:  # Only the later versions of Starlette answer this themselves.
            raise HTTPException(400, "Invalid multipart data.") from None

    async def _contents(self, form: FormData) -> Upload:
        known = (self.field, "files")
        for field in form.keys() - known:
            raise fault(ascii(field)[1:-1], f"unknown field{nearest(field, known)}")
        if not self.needs_text <= len(form.getlist(self.field)) <= 1:
            cause = f"give it once, to say what the files are, such as `{self.example}`"
            raise fault(self.field, cause)
        files = {}
        for part in form.getlist("files"):
            if isinstance(part, str) or not (part.filename and part.filename.isprintable()):
                cause = "each must be a file with a name; with curl, -F files=@prices.csv"
                raise fault("files", cause)
            name = part.filename.replace("\\", "/")
            if name in files:
                cause = f"two are named {quoted(name)}. Upload each under its whole path"
                raise fault("files", cause)
            files[name] = await part.read()
        if (text := form.get(self.field)) is None:
            return Upload(None, files)
        content = text.encode(errors="replace") if isinstance(text, str) else await text.read()
        return Upload(content, files)


def sorted_notes(notes: list[str]) -> dict[str, list[str]]:
    """An answer's `notes`, `assumptions` and `warnings`."""
    warnings: list[str] = [note for note in notes if isinstance(note, Caution)]
    return {
        "notes": notes[:_MAX_NOTES],
        "assumptions": [n for n in notes if not isinstance(n, Detail | Caution)][:_MAX_NOTES],
        "warnings": warnings[:_MAX_NOTES],
    }
