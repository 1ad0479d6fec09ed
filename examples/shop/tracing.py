"""The tracing that a service would have anyway. ltlguard finds it by itself."""

import os
from contextlib import asynccontextmanager

from fastapi import FastAPI
from opentelemetry import trace
from opentelemetry.instrumentation.fastapi import FastAPIInstrumentor
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor


def traced_app(name):
    provider = TracerProvider(resource=Resource.create({"service.name": name}))
    if os.environ.get("OTEL_EXPORTER_OTLP_ENDPOINT"):
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter

        provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
    trace.set_tracer_provider(provider)

    @asynccontextmanager
    async def lifespan(app):
        yield
        provider.force_flush()  # After SIGTERM, uvicorn ends the process without running exit hooks.

    app = FastAPI(title=name, lifespan=lifespan)
    FastAPIInstrumentor.instrument_app(app, exclude_spans=["receive", "send"])
    return app
