"""The OpenTelemetry propagator `ltlguard`: it carries the clock along the application's own calls."""

from __future__ import annotations

from opentelemetry.context import Context
from opentelemetry.propagators import textmap
from opentelemetry.propagators.textmap import CarrierT

from ltlguard.node.clock import CLOCK

HEADER = "ltlguard-clock"
MAX_DIGITS = 19


class ClockPropagator(textmap.TextMapPropagator):
    """Makes the stamps a hybrid logical clock, so that a cause is stamped before its effect."""

    def inject(
        self,
        carrier: CarrierT,
        context: Context | None = None,
        setter: textmap.Setter[CarrierT] = textmap.default_setter,
    ) -> None:
        CLOCK.follow()
        setter.set(carrier, HEADER, str(CLOCK.now_ns()))

    def extract(
        self,
        carrier: CarrierT,
        context: Context | None = None,
        getter: textmap.Getter[CarrierT] = textmap.default_getter,
    ) -> Context:
        for text in (getter.get(carrier, HEADER) or ())[:1]:
            if isinstance(text, str) and len(text) <= MAX_DIGITS and text.isascii() and text.isdigit():
                CLOCK.observe(int(text))
        return Context() if context is None else context

    @property
    def fields(self) -> set[str]:
        return {HEADER}
