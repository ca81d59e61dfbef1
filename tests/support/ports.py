"""What a user who lacks the run's key gets from the ports that a test's own run has opened."""

import asyncio
import http.client
import ssl
from urllib.parse import urlsplit

import psutil
from distributed import Security
from distributed.comm import connect

PAGES = ("/status", "/health", "/info/main/workers.html", "/statics/css/base.css")
WEBSOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Protocol": "bokeh, none",
}
FORBIDDEN = (
    "/hardware",
    "/proxy/1/127.0.0.1/status",
    "/api/v1/retire_workers",
    "/jupyter/lab",
    "/info/call-stacks/x.html",
    "/eventstream",
)


def listeners(processes):
    return {tuple(c.laddr) for p in processes for c in p.net_connections() if c.status == psutil.CONN_LISTEN}


def what_it_needs(host, port, dashboard):
    """One of "key" (it speaks TLS, and answers no stranger), "dashboard" (private, read-only) and "open"."""
    if port == urlsplit(dashboard).port:
        own = urlsplit(dashboard).path.removesuffix("/status")
        refusals = [_http(host, port, "GET", own + path) for path in FORBIDDEN]
        refusals += [_http(host, port, "POST", own + "/status")]
        served = [_http(host, port, "GET", own + path) for path in PAGES]
        served += [
            _http(host, port, "GET", own + "/status/ws", WEBSOCKET),
            _http(host, port, "GET", own + "/"),
        ]
        for guess in ("", own[:-1], own + "0"):
            refusals += [_http(host, port, "GET", guess + path) for path in (*PAGES, "/", "/metrics")]
            refusals += [_http(host, port, "GET", guess + "/status/ws", WEBSOCKET)]
        sound = host == "127.0.0.1" and set(refusals) == {403} and served == [200] * len(PAGES) + [101, 301]
        return "dashboard" if sound else "open"
    anonymous = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    stranger = Security.temporary().get_connection_args("client")["ssl_context"]
    for context in (anonymous, stranger):  # they do not care who answers
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    ssl.get_server_certificate((host, port))
    attempts = [_answers(f"tcp://{host}:{port}")]
    attempts += [_answers(f"tls://{host}:{port}", ssl_context=context) for context in (anonymous, stranger)]

    async def any_answer():
        return any(await asyncio.gather(*attempts))

    return "open" if asyncio.run(any_answer()) or _http(host, port, "GET", "/health") else "key"


async def _answers(address, **options):
    try:
        comm = await connect(address, timeout=1, **options)
    except (OSError, TimeoutError):
        return False
    await comm.close()
    return True


def _http(host, port, method, path, headers=None):
    connection = http.client.HTTPConnection(host, port, timeout=120)
    try:
        connection.request(method, path, headers=headers or {})
        return connection.getresponse().status
    except (OSError, http.client.HTTPException):
        return None
    finally:
        connection.close()
