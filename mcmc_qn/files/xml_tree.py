"""XML as a tree of elements, with no entity expanded and nothing fetched."""

from collections.abc import Collection
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from mcmc_qn.core import limits
from mcmc_qn.core.errors import ModelError


def parse(text: str, skip: Collection[str] = ()) -> Element:
    """The root element. Tags and attribute names are in lower case, and elements in `skip` are left out."""
    builder = _Builder(skip)
    parser = expat.ParserCreate()
    parser.buffer_text = True
    # Entities, outside files and default attributes can only be declared in a document type.
    parser.StartDoctypeDeclHandler = _refuse_document_type
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    # The parser gathers a tag's attributes before it shows any.
    limits.require_at_most(text.count("="), limits.MOST_VALUES, "attributes")
    body = text.lstrip()
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(body))
        raise ModelError(
            f"The XML is damaged at line {line}, column {error.offset + 1}: {expat.ErrorString(error.code)}."
        ) from None
    except UnicodeError:
        raise ModelError("The XML holds a character that is not text.") from None
    return builder.tree.close()


def _refuse_document_type(*_: object) -> None:
    raise ModelError(
        "The file has a DOCTYPE, which could declare entities or name other files; remove that declaration."
    )


class _Builder:
    def __init__(self, skip: Collection[str]) -> None:
        self.tree, self.skip = TreeBuilder(), skip
        self.depth = self.skipped_depth = self.elements = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        self.elements += 1
        limits.require_at_most(self.depth, limits.MOST_NESTING, "levels of nesting or more")
        limits.require_at_most(self.elements, limits.MOST_VALUES // 4, "elements or more")
        if self.skipped_depth or (self.depth > 1 and tag.lower() in self.skip):
            self.skipped_depth += 1
        else:
            self.tree.start(tag.lower(), {name.lower(): value for name, value in attributes.items()})

    def end(self, tag: str) -> None:
        self.depth -= 1
        if self.skipped_depth:
            self.skipped_depth -= 1
        else:
            self.tree.end(tag.lower())

    def data(self, text: str) -> None:
        if not self.skipped_depth:
            self.tree.data(text)
