"""An OTLP receiver on loopback, for gRPC and HTTP.

with Collector() as collector:
    subprocess.run(..., env=os.environ | collector.environ("grpc"))
    [span] = collector.spans("ltlguard.verdict")
    assert collector.total("ltlguard.verdicts", {"ltlguard.verdict": "violated"}) == 1
"""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import grpc
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from ltlguard.telemetry.untraced import original


class Span(NamedTuple):
    name: str
    resource: dict
    attributes: dict
    ids: tuple
    """Trace id and span id, in hex. Each link is such a pair too."""
    links: list
    is_error: bool


class Point(NamedTuple):
    name: str
    resource: dict
    attributes: dict
    value: float
    """Of a histogram, its count."""


def wait_for(condition, timeout_s=30):
    """The first true result of `condition()`."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"still false after {timeout_s} s"
        time.sleep(0.02)
    return result


class Collector:
    def __enter__(self):
        self._spans, self._points = [], []
        routes = {"/v1/traces": self._take_spans, "/v1/metrics": self._take_metrics}

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                routes[self.path](self.rfile.read(int(self.headers["Content-Length"])))
                self.send_response(200)
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *arguments):
                pass

        self._http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._http.serve_forever, args=(0.02,), daemon=True).start()
        services = {
            "trace.v1.TraceService": self._take_spans,
            "metrics.v1.MetricsService": self._take_metrics,
        }
        handlers = [
            grpc.method_handlers_generic_handler(
                f"opentelemetry.proto.collector.{service}",
                {"Export": grpc.unary_unary_rpc_method_handler(take)},
            )
            for service, take in services.items()
        ]
        self._pool = ThreadPoolExecutor(2)
        self._grpc = original(grpc.server)(self._pool, handlers=handlers)
        self._ports = {
            "grpc": self._grpc.add_insecure_port("127.0.0.1:0"),
            "http/protobuf": self._http.server_port,
        }
        self._grpc.start()
        return self

    def __exit__(self, *error):
        self._grpc.stop(0).wait()
        self._pool.shutdown()
        self._http.shutdown()
        self._http.server_close()

    def environ(self, protocol="grpc"):
        return otlp_environ(self._ports[protocol], protocol)

    def spans(self, name=None):
        return [span for span in list(self._spans) if name in (None, span.name)]

    def points(self, name):
        """The latest point of each series."""
        latest = {repr(point[:3]): point for point in list(self._points) if point.name == name}
        return list(latest.values())

    def total(self, name, attributes=None):
        """The sum over the series that have these attributes."""
        wanted = (attributes or {}).items()
        return sum(point.value for point in self.points(name) if wanted <= point.attributes.items())

    def _take_spans(self, body, context=None):
        for group in ExportTraceServiceRequest.FromString(body).resource_spans:
            for span in (span for scope in group.scope_spans for span in scope.spans):
                links = [_ids(link) for link in span.links]
                is_error = span.status.code == span.status.STATUS_CODE_ERROR
                self._spans.append(
                    Span(
                        span.name, _attributes(group.resource), _attributes(span), _ids(span), links, is_error
                    )
                )
        return b""

    def _take_metrics(self, body, context=None):
        for group in ExportMetricsServiceRequest.FromString(body).resource_metrics:
            for metric in (metric for scope in group.scope_metrics for metric in scope.metrics):
                kind = metric.WhichOneof("data")
                for point in getattr(metric, kind).data_points:
                    value = point.count if "histogram" in kind else getattr(point, point.WhichOneof("value"))
                    self._points.append(
                        Point(metric.name, _attributes(group.resource), _attributes(point), value)
                    )
        return b""


def otlp_environ(port, protocol):
    return {
        "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{port}",
        "OTEL_EXPORTER_OTLP_PROTOCOL": protocol,
        "no_proxy": "127.0.0.1",
    }


def _ids(span):
    return span.trace_id.hex(), span.span_id.hex()


def _attributes(owner):
    return {pair.key: getattr(pair.value, pair.value.WhichOneof("value")) for pair in owner.attributes}
