"""Parsing RON, the notation of rustcoalescence's configs."""

import functools
import re
from dataclasses import dataclass, field
from typing import Any

from lark import Lark, Token, Tree, UnexpectedInput

from coalescence.config.formats.text import MAX_DEPTH
from coalescence.errors import InputError

_GRAMMAR = r"""
    start: ATTRIBUTE* value
    ?value: struct | list | map | STRING | RAW_STRING | NUMBER | NAME
    struct: [NAME] "(" (_entry ("," _entry)* ","?)? ")"
    _entry: field | value
    field: NAME ":" value
    list: "[" (value ("," value)* ","?)? "]"
    map: "{" (value ":" value ("," value ":" value)* ","?)? "}"
    ATTRIBUTE: /#!\[[^\]]*\]/
    RAW_STRING.2: /r(?P<marks>#*)"[\s\S]*?"(?P=marks)/
    STRING: /"(?:[^"\\]|\\.)*"/
    NUMBER: /[+-]/? (IN_OTHER_BASE | DECIMAL EXPONENT?)
    IN_OTHER_BASE: /0[xob][0-9a-fA-F_]+/
    DECIMAL: /\d[\d_]*\.?[\d_]*/ | /\.\d[\d_]*/
    EXPONENT: /[eE][+-]?\d+/
    NAME: /[A-Za-z_]\w*/
    %ignore /\s+/
"""
_RAW_STRING = r'\br(#*)"[\s\S]*?"\1'
_STRING = r'"(?:[^"\\]|\\.)*"'
_LINE_COMMENT = r"//[^\n]*"
_OPENING = r"/\*"
_CLOSING = r"\*/"
_STRING_OR_COMMENT = re.compile(f"{_RAW_STRING}|{_STRING}|{_LINE_COMMENT}|{_OPENING}")
_COMMENT_MARK = re.compile(f"{_OPENING}|{_CLOSING}")
_CODE_POINT = r"u\{?(?P<code>[0-9a-fA-F]{4}|(?<=\{)[0-9a-fA-F]{1,6})\}?"  # as in u00e9 or u{e9}
_ESCAPE = re.compile(rf"\\(?:{_CODE_POINT}|(?P<letter>.))")
_FIRST_SURROGATE = 0xD800
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "0": "\0", '"': '"', "'": "'", "\\": "\\", "/": "/"}


@dataclass
class Struct:
    """A RON struct. It also stands for a tuple, which has no name, and for a bare name."""

    name: str
    items: list[Any] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)


@functools.cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr")


def _end_of_comment(text: str, opening: re.Match[str]) -> int:
    """Where a /* comment */ ends. Comments nest, which no regular expression can follow."""
    depth = 1
    for mark in _COMMENT_MARK.finditer(text, opening.end()):
        depth += 1 if mark[0] == "/*" else -1
        if not depth:
            return mark.end()
    line = text.count("\n", 0, opening.start()) + 1
    raise InputError(f"not valid RON: the comment on line {line} never ends.")


def _without_comments(text: str) -> str:
    """The text with spaces in place of its comments, so that lines and columns keep their numbers."""
    parts = []
    done = 0
    while found := _STRING_OR_COMMENT.search(text, done):
        end = _end_of_comment(text, found) if found[0] == "/*" else found.end()
        piece = text[found.start() : end]
        if piece.startswith("/"):
            piece = re.sub(r"[^\n]", " ", piece)
        parts += [text[done : found.start()], piece]
        done = end
    return "".join(parts) + text[done:]


def _unescaped(escape: re.Match[str]) -> str:
    """The character that an escape stands for. One that is unknown, as in a Windows path, stays as it is."""
    if escape["code"] and int(escape["code"], 16) < _FIRST_SURROGATE:
        return chr(int(escape["code"], 16))
    return _ESCAPES.get(escape["letter"], escape[0])


def _scalar(token: Token) -> Any:
    """The value of a token: a text, a number, a truth value, or a bare name as an empty `Struct`."""
    if token.type == "STRING":
        return _ESCAPE.sub(_unescaped, token[1:-1])
    if token.type == "RAW_STRING":
        return token[1:].strip("#")[1:-1]  # as in r#"text"#
    if token.type == "NAME":
        return {"true": True, "false": False, "None": None, "inf": float("inf")}.get(token, Struct(str(token)))
    digits = token.replace("_", "")
    try:
        if re.match(r"[+-]?0[xob]", digits):
            return int(digits, 0)
        if re.search("[.eE]", digits):
            return float(digits)
        return int(digits)
    except ValueError:
        raise InputError(f"not valid RON: line {token.line}: '{token:.40}' is not a number.") from None


def _value(node: Tree[Token] | Token, depth: int) -> Any:
    """A node of the parsed tree, as a number, a text, a list or a `Struct`."""
    if isinstance(node, Token):
        return _scalar(node)
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested over {MAX_DEPTH} deep, which no config needs.")
    if node.data != "struct":
        return [_value(child, depth + 1) for child in node.children]
    name, *children = node.children
    struct = Struct(str(name or ""))
    for child in children:
        if isinstance(child, Tree) and child.data == "field":
            key, value = child.children
            if key in struct.fields:
                raise InputError(f"line {getattr(key, 'line', 0)}: `{key}` is given twice. Remove one.")
            struct.fields[str(key)] = _value(value, depth + 1)
        else:
            struct.items.append(_value(child, depth + 1))
    return struct.items[0] if struct.name == "Some" and len(struct.items) == 1 else struct


def parse_ron(text: str) -> Any:
    """The value that a RON text holds."""
    try:
        tree = _parser().parse(_without_comments(text))
    except UnexpectedInput as error:
        found = str(getattr(error, "token", None) or getattr(error, "char", ""))
        if found:
            where = f"line {error.line}, column {error.column}: unexpected '{found:.30}'"
        else:
            where = "it ends too soon"
        raise InputError(f"not valid RON: {where}.\nCheck the commas and brackets, and fill in any `...`.") from None
    *_attributes, value = tree.children
    return _value(value, 0)
