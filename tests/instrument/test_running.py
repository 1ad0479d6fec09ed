import asyncio
import functools
import inspect
import pickle
import threading

import pytest

from ltlguard.instrument import atomic, attachment, during
from tests.instrument.tap import Tap

ON, OFF = {"busy": True}, {"busy": False}


@during("pickled")
def module_level(): ...


def test_overlapping_and_failing_calls(tap, monitored):
    @monitored("busy")
    def countdown():
        @during("busy")
        def countdown(n: int) -> float:
            return countdown(n - 1) if n else 1 / n

        return countdown

    with pytest.raises(ZeroDivisionError), atomic():
        countdown(3)
    assert tap.letters() == [OFF, ON, OFF]
    assert tap.declared == [("busy", False)]
    assert str(inspect.signature(countdown)) == "(n: int) -> float"


def test_a_call_that_began_before_monitoring(tap):
    during("busy")(tap.attach)("busy")
    assert tap.letters() == [ON, OFF]


def test_coroutines_and_cancellation(tap):
    @during("busy")
    async def wait():
        await asyncio.Event().wait()

    async def main():
        first, second = asyncio.create_task(wait()), asyncio.create_task(wait())
        await asyncio.sleep(0)
        first.cancel()
        await asyncio.wait([first])
        assert tap.letters() == [OFF, ON]
        second.cancel()
        await asyncio.wait([second])

    tap.attach("busy")
    asyncio.run(main())
    assert tap.letters() == [OFF]
    assert inspect.iscoroutinefunction(wait)


def test_generators(tap):
    @during("busy")
    def echo():
        return (yield 1)

    tap.attach("busy")
    generator = echo()
    assert tap.letters() == [OFF]
    assert (next(generator), tap.letters()) == (1, [ON])
    with pytest.raises(StopIteration, match="2"):
        generator.send(2)
    assert tap.letters() == [OFF]
    assert inspect.isgeneratorfunction(echo)


def test_async_generators(tap):
    @during("busy")
    async def echo():
        try:
            yield (yield 1)
        except KeyError:
            yield "caught"

    async def main():
        generator = echo()
        seen = [await anext(generator), await generator.asend(2), await generator.athrow(KeyError())]
        assert (seen, tap.letters()) == ([1, 2, "caught"], [OFF, ON])
        await generator.aclose()
        assert [item async for item in echo()] == [1, None]

    tap.attach("busy")
    asyncio.run(main())
    assert tap.letters() == [OFF, ON, OFF]


def test_methods_of_every_kind(tap):
    class Worker:
        plain = during("busy")(lambda self: self)
        shared = during("busy")(classmethod(lambda cls: cls))
        static = during("busy")(staticmethod(lambda: 3))
        cached = during("busy")(functools.lru_cache(lambda self: 4))

    tap.attach("busy")
    worker = Worker()
    assert (worker.plain(), worker.shared(), worker.static(), worker.cached()) == (worker, Worker, 3, 4)
    assert tap.letters() == [OFF, *[ON, OFF] * 4]
    assert Worker.cached.cache_info().misses == 1


def test_a_decorated_function_can_be_pickled():
    assert pickle.loads(pickle.dumps(module_level)) is module_level


def test_the_child_of_a_fork_forgets_the_calls_of_other_threads(tap):
    entered, leave = threading.Event(), threading.Event()
    tap.attach("busy")
    thread = threading.Thread(target=during("busy")(lambda: (entered.set(), leave.wait(30))))
    thread.start()
    entered.wait(30)
    child = Tap()
    attachment.forget_calls()
    attachment.swap(child.journal)
    letters = child.letters()
    leave.set()
    thread.join()
    assert letters == [OFF]


@pytest.mark.parametrize("misuse", [lambda: during(print), lambda: during("a")(int), lambda: during("a")(3)])
def test_misuse_is_a_type_error(misuse):
    with pytest.raises(TypeError):
        misuse()
