"""From the bytes of a delimited table or of JSON to blocks of cells."""

from scusum.io.tables.text.parser import TextParser

__all__ = ["TextParser"]
