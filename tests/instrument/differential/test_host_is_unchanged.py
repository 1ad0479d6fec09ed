"""Each kind of class and function answers every question alike, watched and plain."""

import functools
import re
import sys
import types
import warnings
from pathlib import Path

import pytest

from ltlguard.instrument import attachment, proposition
from ltlguard.instrument.targets import Target, watch
from tests.instrument.differential import questions, subjects

CODE = compile(Path(subjects.__file__).read_text(), subjects.__file__, "exec")
FORMS = {
    "attribute": proposition("p", attr="ready"),
    "keyed": proposition("p", attr="ready", key="id"),
    "predicate": proposition("p", lambda obj: getattr(obj, "ready", False)),
}
KINDS = {
    "during": {"kind": "during"},
    "pulse": {"kind": "pulse"},
    "keyed": {"kind": "pulse", "key": "number"},
}


# The differences that remain, by question. The manual lists each under its limits.
WITHOUT_DEFAULT = "Plain Unset SelfInspecting WithHooks WithNew Registering Abstract Error Mapping"
KNOWN = {
    '"ready" in dir(C)': WITHOUT_DEFAULT,  # The descriptor has to be in the class.
    "inspect.signature(C)": "Number",  # It has a signature, `(*args, **kwargs)`, where `int` has none.
    'inspect.signature(type("Child", (C,), {}))': "Number",
    "inspect.getfullargspec(f)": "partial callable_object async_generator",
    'f.__defaults__, f.__kwdefaults__, f.__globals__["__name__"]': "async_generator",
    "type(f())": "async_generator",  # Wrong arguments raise at its first step.
    "mock.create_autospec(f)(1, 2, 3, number=4)": "callable_object",
}
if sys.version_info >= (3, 12):  # A protocol then looks for the name in the class, and finds the descriptor.
    KNOWN["isinstance(o, HasReady)"] = "Unset WithHooks Registering"
# Addresses; a table that Python makes when somebody first asks for it; a hint that it adds to one message.
NOISE = r"0x[0-9a-f]+|id='\d+'|'__annotations__', | and no __dict__ for setting new attributes"


@pytest.fixture
def fresh(monkeypatch):
    """Makes a new copy of the subjects, always under the same name."""

    def fresh():
        module = types.ModuleType("subjects")
        module.__file__ = subjects.__file__
        monkeypatch.setitem(sys.modules, "subjects", module)
        exec(CODE, vars(module))
        return module

    return fresh


def answer(question, names, caplog):
    """The result or the exception, and the files that were blamed for warnings and log records."""
    caplog.clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            text = repr(eval(question, vars(questions) | names(question)))
        except Exception as error:
            text = f"{error!r} from {error.__cause__!r}, {error.__suppress_context__ or error.__context__!r}"
    blamed = [each.filename for each in caught if str(each.message) == "old"]
    blamed += [record.pathname for record in caplog.records if record.name == "subjects"]
    return re.sub(NOISE, "", text), blamed


def answers(text, names, caplog):
    return {question: answer(question, names, caplog) for question in text.strip().splitlines()}


def differences(name, plain, watched):
    assert sum("Error(" not in text for text, _ in plain.values()) >= 10  # Not merely the same failure.
    return "\n".join(
        f"{question}\n    plain   {plain[question]}\n    watched {watched[question]}"
        for question in plain
        if plain[question] != watched[question] and name not in KNOWN.get(question, "").split()
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", subjects.CLASSES)
def test_a_class(tap, fresh, caplog, name, form):
    def ask(declare):
        cls = declare(getattr(fresh(), name))
        own = {"Init"} if isinstance(vars(cls).get("__init__"), types.FunctionType) else set()
        arguments = () if name == "Defaulted" else (7,)
        make = functools.partial(cls, *arguments)
        given = {"C": cls, "make": make, "own": own, "arguments": arguments}
        tap.attach("p")

        def names(question):
            return given | {"o": make() if re.search(r"\bo\b", question) else None}

        found = answers(questions.OF_A_CLASS, names, caplog)
        is_watched = "__ltlguard__" in vars(cls)
        attachment.detach()
        return found, is_watched

    (plain, _), (watched, is_watched) = ask(lambda cls: cls), ask(FORMS[form])
    assert is_watched
    assert not (found := differences(name, plain, watched)), found


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", subjects.FUNCTIONS)
def test_a_function(tap, fresh, caplog, name, kind):
    def ask(targets):
        module = fresh()
        undo = watch(targets)
        *path, attr = name.split(".")
        owner = module.Owner if path else module
        names = {"f": getattr(owner() if path else owner, attr), "raw": vars(owner)[attr]}
        found = answers(questions.OF_A_FUNCTION, lambda question: names, caplog)
        undo()
        return found

    table = KINDS[kind] | ({"key": "n"} if (name, kind) == ("built_in", "keyed") else {})
    tap.attach("p")
    plain, watched = ask([]), ask([Target.from_table("p", {"target": f"subjects:{name}", **table})])
    assert any(value for _, _, value, _, _ in tap.drain())
    assert not (found := differences(name, plain, watched)), found
