"""The entry point that `opentelemetry-instrument` loads. Needs the opentelemetry-instrumentation package."""

from __future__ import annotations

import logging
import os
from collections.abc import Collection
from typing import Any

from opentelemetry.instrumentation.instrumentor import BaseInstrumentor

from ltlguard.config.environment import is_strict
from ltlguard.runtime import lifecycle


class LtlguardInstrumentor(BaseInstrumentor):
    """`instrument(...)` is `ltlguard.start(...)`, and `uninstrument()` is `ltlguard.stop()`."""

    def instrumentation_dependencies(self) -> Collection[str]:
        return ()

    def _instrument(self, **kwargs: Any) -> None:
        kwargs.pop("logger_provider", None)  # Some distros pass it to every instrumentor.
        try:
            lifecycle.start(**kwargs)
        except Exception:
            if is_strict(os.environ, kwargs):
                raise
            # An exception from here would keep every later instrumentor from loading.
            logging.getLogger("ltlguard").exception("ltlguard could not start; the service runs unmonitored")

    def _uninstrument(self, **kwargs: Any) -> None:
        lifecycle.stop()
