import grpc
from opentelemetry.instrumentation import grpc as instrumentation

from ltlguard.telemetry.untraced import original


def test_every_patch_of_the_grpc_instrumentation_is_seen_through():
    def functions():
        names = "server", "insecure_channel", "secure_channel"
        return [getattr(module, name) for module in (grpc, grpc.aio) for name in names]

    plain = functions()
    assert [original(function) for function in plain] == plain
    kinds = (
        "GrpcInstrumentorServer GrpcInstrumentorClient GrpcAioInstrumentorServer GrpcAioInstrumentorClient"
    )
    instrumentors = [getattr(instrumentation, kind)() for kind in kinds.split()]
    for instrumentor in instrumentors:
        instrumentor.instrument()
    try:
        for patched, function in zip(functions(), plain, strict=True):
            assert patched is not function
            assert original(patched) is function
    finally:
        for instrumentor in instrumentors:
            instrumentor.uninstrument()
