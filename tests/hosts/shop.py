"""The application that every server of the matrix runs. Each entry point records one name, and tells its pid."""

import os
import sys
import time
from pathlib import Path

import ltlguard


class Site:
    open = ltlguard.Proposition(True)
    selling = ltlguard.Proposition(False)


site = Site()


def handle(path):
    _, name, key = path.split("/")
    if name == "sell_while_closed":
        site.open, site.selling = False, True
    ltlguard.record(name, True, key)
    time.sleep(0.02)  # So that another worker takes the next request.
    return str(os.getpid()).encode()


def wsgi(environ, start_response):
    body = handle(environ["PATH_INFO"])
    start_response("200 OK", [("Content-Length", str(len(body)))])
    return [body]


async def asgi(scope, receive, send):
    if scope["type"] == "http":
        body = handle(scope["path"])
        await send({"type": "http.response.start", "status": 200, "headers": []})
        await send({"type": "http.response.body", "body": body})


def job(path, answer):
    Path(answer).write_bytes(handle(path))


if "celery" in sys.modules:
    from celery import Celery

    app = Celery(broker=os.environ["REDIS_URL"])
    app.conf.update(worker_prefetch_multiplier=1, worker_proc_alive_timeout=60)
    app.task(name="job")(job)

if __name__ == "__main__":
    from werkzeug import run_simple

    run_simple("127.0.0.1", int(sys.argv[1]), wsgi, use_reloader=True)

# The module is also Django's settings.
SECRET_KEY, DEBUG, WSGI_APPLICATION = "x", True, "shop.wsgi"
