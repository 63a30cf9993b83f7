"""The ways in which people and their editors save the same text."""

import codecs
import re

TEXT_FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub("  | ", "\t", text).encode(),
    "comments": lambda text: ("# Küche\n" + text.replace("\n", "  # note\n")).encode(),
    "code page comment": lambda text: f"# Küche\n{text}".encode("cp1252"),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n \t\n")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}
