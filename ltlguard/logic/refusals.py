"""Why a formula is refused, and what to write instead."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ltlguard.logic.errors import FormulaError
from ltlguard.logic.formula import PAST, Formula
from ltlguard.logic.lexer import OPERATORS, Token, error_at
from ltlguard.logic.suggest import did_you_mean
from ltlguard.logic.words import PREFIXES

_SENTENCES = {
    "before": "To demand that order, write: {q} only after {p}",
    "precedes": "To demand that order, write: {q} only after {p}",
    "after": "Write either: {p} only after {q}\nor: never {p} after {q}",
    "only": "Write: p only after q",
    "unless": "If {p} must hold until {q}, which need not come, write: {p} W {q}\n"
    "If it must hold whenever {q} does not, write: G({p} | {q})",
    "then": "Write: {p} leads to {q} within 5s",
    "exactly": "Write: p at most once. To demand it too, write G(count(p) <= 1) & F p, and set `ends`.",
    "leads": "Write: p leads to q within 5s",
    "within": "Write: p leads to q within {q}\nor, to count from the start of the run: F[<={q}] {p}",
    "at": "Write: p at most once, p at most 3 times, or p at most 3 times in 1h",
}
_PARAPHRASES = {
    r"never (.+) while (.+)": "Write: never {0} & {1}",
    r"never (.+) (?:without|unless) (.+)": "Write: never {0} & !{1}",
    r"(.+) only (?:if|when|while) (.+)": "If {1} must be true then, write: G({0} -> {1})\n"
    "If it must have been true before, write: {0} only after {1}",
    r"if (.+) then (.+) within (\w+)": "Write: {0} leads to {1} within {2}",
    r"if (.+) then (.+)": "For the same instant, write: G({0} -> {1})\nFor later, write: {0} leads to {1} within 5s",
    r"never (.+) after (.+) within (\w+)": "Write: G({1} -> G[<={2}] !{0})",
    r"(.+) leads to (.+) in (\d\w*)": "Write: {0} leads to {1} within {2}",
    r"(.+) leads to (.+) after (\d\w*)": "Give the wait an end too, as in: G({0} -> F[{2},1d] {1})",
    r"(.+) at least once": "Write: F {0}, and say with `ends` where a run is over.",
}
_INSIDE = {
    "never": "G !p",
    "before": "!q W p for: p before q",
    "only after": "!q W p for: q only after p",
    "after": "G(p -> G !q) for: never q after p",
    "leads to": "G(p -> F[<=5s] q)",
    "within": "F[<=5s] q",
    "at most": "count(p) <= 3",
}
_TESTS = {
    "is": "Compare with == or !=, as in owner != None.",
    "in": 'Write the list as in status in ("paid", "shipped").',
    **dict.fromkeys("+*/%", "A rule does no arithmetic. Work out the value in your code, and compare that."),
    **dict.fromkeys("“”‘’", "Use straight quotes."),
}
_SENTENCE_WORDS = re.compile(r"\b(never|only after|leads to|at most)\b")
_BOOLEAN = ("name", "true", "false", "!", "&", "|", "xor", "(", ")")


def unexpected(text: str, previous: Token, token: Token, unclosed: int) -> FormulaError:
    if previous.kind in ("name", "true", "false", ")", "test"):
        expected = "an operator such as '&', '->' or 'U', or " + ("')'" if unclosed else "the end")
    else:
        expected = "a proposition, '(' or a prefix operator such as '!', 'F' or 'G'"
    found = repr(token.text[:40]) if token.text else "the end of the formula"
    hint = _paraphrase(text) or _sentence_hint(text, token, unclosed) or _hint(text, previous, token)
    return error_at(text, token.position, f"expected {expected}, but found {found}", hint)


def _paraphrase(text: str) -> str:
    """The rule for a whole English sentence that the language does not have."""
    if len(text) <= 100 and text.isprintable():
        for pattern, rule in _PARAPHRASES.items():
            if found := re.fullmatch(pattern, text.strip()):
                sides = [_grouped(side) for side in found.groups()]
                return "" if _SENTENCE_WORDS.search(" ".join(sides)) else rule.format(*sides)
    return ""


def _sentence_hint(text: str, token: Token, unclosed: int) -> str:
    if token.text in _INSIDE and (unclosed or token.text not in _SENTENCES):
        return f"A sentence must be the whole formula. Inside one, write {_INSIDE[token.text]}."
    if token.text not in _SENTENCES:
        return ""
    p, q = text[: token.position].strip(), text[token.position + len(token.text) :].strip()
    if unclosed or not q or not (p + q).isprintable() or len(p + q) > 100:
        p, q = "p", "5s" if token.text == "within" else "q"
    elif token.text == "before" and p.startswith("never "):
        return f"Write: {_grouped(p.removeprefix('never '))} only after {_grouped(q)}"
    elif token.text == "within" and len(sides := p.split(" only after ")) == 2:
        later, earlier = map(_grouped, sides)
        return f"For {later} only within {q} after {earlier}, write: G({later} -> O[<={q}] {earlier})"
    elif _SENTENCE_WORDS.search(f"{p} {q}"):  # What it would suggest is a sentence inside a sentence.
        return "A rule is one sentence. Split it into several rules, or write a formula."
    if token.text != "within":
        p, q = _grouped(p), _grouped(q)
    elif len(sides := p.split("->")) == 2:
        return f"Write: {sides[0].strip()} leads to {sides[1].strip()} within {q}"
    return _SENTENCES[token.text].format(p=p, q=q)


def _grouped(side: str) -> str:
    side = side.strip()
    return f"({side})" if " " in side else side


def _hint(text: str, previous: Token, token: Token) -> str:
    if token.text in (".", "-"):
        return (
            "A proposition is `name` or `node.name`, and only the node may hold hyphens. "
            "Any other name goes in backticks."
        )
    if token.text.startswith("["):
        return "Only F, G, U, O, H, S and count take a bound, as in F[<=5s] done."
    if token.text in ("`", '"', "'"):
        return f"The {token.text} is never closed, or holds nothing."
    if token.text == "=" or (token.text == "<>" and previous.kind == "name"):
        return "Compare with == or !=."
    if token.kind == "text":
        return 'A name with spaces goes in backticks. A text in quotes is compared, as in status == "paid".'
    if token.kind in ("compare", "test") or previous.kind == "count":
        return "Only names and counts are compared, as in battery < 20 or count(failed) <= 3."
    if previous.kind == ")" and "count" in text[: token.position]:
        return "A count is compared with a whole number, as in count(failed) <= 3."
    if previous.text == "previous":
        return "previous(x) is a value, as in x >= previous(x). For the letter before, write previously p."
    if token.text == "in" and " leads to " in text[: token.position]:
        return "Write: p leads to q within 5s"
    if token.text in _TESTS:
        return _TESTS[token.text]
    infixes = [*_words("& | xor -> U W R M"), "since", "leads"]
    prefixes = [*_words("! X F G"), *(word for word in PREFIXES if len(word) > 1)]
    for suspect, words in (token, infixes), (previous, prefixes):
        alike = [word for word in words if len(word) > 1 or len(suspect.text) == 1]
        if (
            suspect.kind == "name"
            and suspect.text not in words
            and (hint := did_you_mean(suspect.text, alike))
        ):
            return hint
    if previous.kind == token.kind == "name":
        return "A name with spaces goes in backticks, as in `ER Triage`."
    return ""


def _words(kinds: str) -> list[str]:
    return [word for word, kind in OPERATORS.items() if word.isalpha() and kind in kinds.split()]


def check_deadline_scope(text: str, found: Sequence[Token]) -> None:
    """Refuse `p -> F[<=5s] a | b`. Its author nearly always means the deadline for both."""
    for index in range(len(found) - 3):
        if [token.kind for token in found[index : index + 3]] != ["->", "F", "bound"]:
            continue
        start = end = index + 3
        depth = 0
        while found[end].kind in _BOOLEAN and (depth := depth + _opens(found[end])) >= 0:
            end += 1
        joint = next((token for token in found[start:end] if token.kind not in ("name", "!")), None)
        if joint and joint.kind in ("&", "|") and found[end].kind in (")", "end"):
            head, first, last = (text[a.position : b.position].strip() for a, b in (
                (found[index + 1], found[start]), (found[start], joint), (joint, found[end])
            ))  # fmt: skip
            hint = f"For a deadline on all of it, write {head} ({first} {last}).\n"
            hint += f"For a deadline on {first} alone, write ({head} {first}) {last}."
            raise error_at(text, joint.position, "it is not clear how far the deadline reaches", hint)


def _opens(token: Token) -> int:
    return (token.kind == "(") - (token.kind == ")")


def check_nesting(text: str, formula: Formula) -> None:
    """Refuse an unbounded future operator beneath a past or bounded one: no finite memory could follow it."""

    def first_open_ended(part: Formula, below: list[Formula | None]) -> Formula | None:
        inner = next(filter(None, below), None)
        if inner and (part.operator in PAST or part.has_bound):
            bounded = {"F": "F[<=5s]", "G": "G[<=5s]", "U": "U[<=5s]"}
            hint = f"Give it a bound, as in {bounded.get(inner.operator, 'U[<=5s] or G[<=5s]')}."
            if inner.operator == "X":
                hint = "The next change may be any time away. Use F[1ns,5s], or look back with Y."
            if inner.operator == "G" and part.operator == "count":
                hint = "A count looks at each change by itself, so it needs no G."
            outer = "past" if part.operator in PAST else "bounded"
            problem = f"the unbounded {inner.operator} cannot stand beneath the {outer} {part.operator}"
            raise error_at(text, inner.position, problem, hint)
        return part if part.is_open_ended else inner

    formula.fold(first_open_ended)
