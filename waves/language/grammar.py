"""The grammar of formulas, and what to tell the user when text does not fit it."""

import functools
import itertools
import re
import unicodedata

import lark

from waves import limits
from waves.errors import InputError
from waves.language.source import Text

_LETTER = r"[^\W\d⁰¹²³⁴-⁹₀-₉¼-¾]"
NAME = re.compile(rf"{_LETTER}(?:{_LETTER}|[0-9₀-₉\u0300-\u036f])*")

_GRAMMAR = rf"""
?start: sum
?sum: product | sum PLUS product -> add | sum MINUS product -> sub
?product: signed | product TIMES signed -> mul | product OVER signed -> div
?signed: power | MINUS signed -> neg | PLUS signed -> plus
?power: atom | atom POWER signed -> pow | atom SUPERSCRIPT -> superscript
?atom: NUMBER -> number | NAME -> name | NAME "(" sum ("," sum)* ")" -> call | "(" sum ")"

PLUS: "+"
MINUS: "-"
POWER.2: "^" | "**" | ".^"
TIMES: "*" | ".*"
OVER: "/" | "./"
SUPERSCRIPT: /⁻?[⁰¹²³⁴-⁹]+/
NUMBER: /(?:[0-9]+(?:_[0-9]+)*(?:\.(?!\.\.)(?:[0-9]+(?:_[0-9]+)*)?)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?/
NAME: /{NAME.pattern}/
%ignore /\s+|#[^\n]*|(?:\.\.\.|\\)(?=[ \t]*\n)/
"""

# What a PDF or a word processor puts in place of an operator, one character for one so that columns stay true.
PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("×·⋅∗∙＊", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\xad", " ")
    | {"（": "(", "）": ")", "＋": "+", "ˆ": "^"}
)
DECIMAL_COMMA = re.compile(r"(?<![\w.])\d+,\d+")
LEGACY_BYTES = "this character is not valid UTF-8. Save the file as UTF-8."


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", lexer="basic")


def parse(text: Text) -> lark.Tree[lark.Token]:
    """The syntax tree of one formula."""
    if len(text.value) > limits.FORMULA_CHARACTERS:
        raise text.error(f"this formula is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters.")
    formula = text.value.translate(PASTED)
    for offset, depth in enumerate(itertools.accumulate((c == "(") - (c == ")") for c in formula)):
        if depth > limits.BRACKET_DEPTH:
            raise text.error(f"brackets are nested deeper than the limit of {limits.BRACKET_DEPTH}.", offset)
    try:
        return _parser().parse(formula)
    except lark.UnexpectedCharacters as problem:
        raise text.error(_about_character(problem.char), problem.pos_in_stream or 0) from None
    except lark.UnexpectedToken as problem:
        raise _about_token(text, formula, problem.token) from None


def _about_character(character: str) -> str:
    if character == "\ufffd":
        return LEGACY_BYTES
    advice = {
        "[": "Group with round brackets.",
        "{": "Group with round brackets.",
        "=": "Give only the right side here.",
        "|": "Write abs(...).",
        "√": "Write sqrt(...).",
        "∇": "Write lap(u) or dx(u).",
        "∂": "Write lap(u) or dx(u).",
        "%": "Write a fraction as a number, and start a comment with '#'.",
        "\\": "Write names without a backslash.",
    }.get(character, "")
    shown = f"'{character}'" if character.isprintable() else unicodedata.name(character, f"U+{ord(character):04X}")
    return f"{shown} has no meaning in a formula. {advice}".strip()


def _about_token(text: Text, formula: str, token: lark.Token) -> InputError:
    if token.type == "$END":
        if formula.count("(") > formula.count(")"):
            return text.error("a bracket is still open at the end of this formula. Add ')'.", len(formula.rstrip()))
        return text.error("the formula ends where a number or a name should follow.", len(formula.rstrip()))
    at = token.start_pos or 0
    for match in DECIMAL_COMMA.finditer(formula):
        if match.start() < at < match.end():
            return text.error(f"'{match[0]}' has a decimal comma. Write {match[0].replace(',', '.')}.", at)
    if token.type in ("NAME", "NUMBER", "LPAR"):
        before = re.search(r"[\w.)]{0,20}$", formula[:at].rstrip()[-20:])
        left = before[0] if before else ""
        return text.error(f"an operator is missing before '{token}'. For a product, write {left}*{token}.", at)
    return text.error(f"'{token}' is out of place here.", at)
