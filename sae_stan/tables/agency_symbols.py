"""The flags that agencies print beside a number, and the marks that they print in place of one."""

from __future__ import annotations

import re

CONTROLLED = "*****"  # the ACS's margin for an estimate that is fixed to a known total

_MARK = re.compile(
    r"[*!~#†‡^§]+|-{2,}"
    r"|: ?[a-z]{1,4}"  # Eurostat
    r"|\[[a-z]{1,4}\]|\[ ?[a-z](, ?[a-z])+\]"  # the UK's shorthand
    r"|\((?:[A-Za-z]|NA)\)|[DFNSXZcsuxz]|\.\.[A-Z]|n\.?p\.?"
)
_MARGIN_SIGN = re.compile(r"(?:±|\+ ?/ ?[-\u2212]|\+-)\s*(?=[\d.,$€£])")
_FLAGGED = re.compile(
    r"(?P<number>.*\d(?: ?%)?)(?P<space>\s*)"
    r"(?:(?P<letters>[A-Za-z]{1,4})|\((?P<bracketed>[A-Za-z]{1,4})\)"
    r"|(?P<symbol>[*†‡#!^§\u1d31\u1d49\u1d56\u02b3]+|\[(?:[a-jn-z](?:, ?[a-z])*|note \d+)\]))"
)
# Eurostat's flags, which it joins in alphabetical order. k, m and the like are left out: they multiply.
_EUROSTAT = re.compile(r"(?!bn$|cr$|in$)b?c?d?e?f?i?n?p?r?s?u?z?")
_STATUS = frozenset("eprEPRuU")  # estimated, provisional, revised, unreliable
GRADES = frozenset("ABCDF")  # Statistics Canada's grades of quality, besides E


def is_mark(text: str) -> bool:
    """Whether this stands in place of a number that is suppressed, unreliable or too small to show."""
    return bool(_MARK.fullmatch(text))


def split_flag(text: str) -> tuple[str, str]:
    """The number, and the flag after it or the sign of a margin before it. Other text comes back whole."""
    if text[-1:].isdigit() and text[:1].isdigit():
        return text, ""
    sign = _MARGIN_SIGN.match(text)
    number = text[sign.end() :] if sign else text
    flagged = _FLAGGED.fullmatch(number)
    if flagged and _leaves_value_alone(flagged):
        return flagged["number"], flagged["letters"] or flagged["bracketed"] or flagged["symbol"]
    return number, "±" if sign else ""


def may_be_level(text: str) -> bool:
    """Whether a flagged number could as well be a code, such as `101A` or `2e`."""
    return bool(re.fullmatch(r"\d+[A-Za-z*]+|\d+ [A-Z]", text))


def _leaves_value_alone(flagged: re.Match[str]) -> bool:
    letters = flagged["letters"] or flagged["bracketed"]
    if letters is None or letters in _STATUS:
        return True
    if letters in GRADES:
        return len(flagged["number"]) > 2  # 1A and 12C are names of classes
    set_apart = flagged["space"] or flagged["bracketed"]
    return bool(set_apart and _EUROSTAT.fullmatch(letters))
