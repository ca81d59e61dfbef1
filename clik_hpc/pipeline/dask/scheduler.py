"""The run's Dask scheduler. Its dashboard is read-only, on loopback, and opens only by a private link."""

import re
import secrets
import warnings
from typing import Any

from distributed import Scheduler
from tornado import httputil, web
from tornado.routing import Router

from clik_hpc.pipeline.dask.dashboard import new_secret

LOOPBACK = "127.0.0.1"
TICK_MILLISECONDS = 500
"""Between Dask's checks of its own event loop. At the usual 20, an idle process takes 2% of a core."""
_PAGES = re.compile(
    r"/(status|workers|tasks|system|profile|graph|groups|individual-[\w-]+)(/ws)?"
    r"|/(statics?/.*|info|info/(main|worker|task)/.*|health|individual-plots\.json)?"
)
"""Dask also serves a proxy, a page that runs benchmarks on the workers, and what its configuration adds."""


class RunScheduler(Scheduler):
    def __init__(self, *, dashboard_port: int | None, **options: Any) -> None:
        """None: no dashboard. 0, or a port that is taken: any free one."""
        self._dashboard_port, self._secret = dashboard_port, new_secret()
        options |= {"dashboard": False, "jupyter": False, "dashboard_address": None}
        super().__init__(**options)
        self.periodic_callbacks["tick"].callback_time = TICK_MILLISECONDS

    @property
    def private_link(self) -> str | None:
        if self._dashboard_port is None:
            return None
        return f"http://{LOOPBACK}:{self.service_ports['dashboard']}/{self._secret}/status"

    def start_http_server(self, routes: list, *_: Any, **__: Any) -> None:
        if self._dashboard_port is not None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message=r"Port \d+ is already in use")
                super().start_http_server(routes, f"{LOOPBACK}:{self._dashboard_port}")
            self.http_server.request_callback = _Dashboard(self, self._secret)


class _Dashboard(Router):
    """Lets only the listed pages be fetched, and only below /SECRET/.

    Every request passes here, that for a websocket too. Dask's pages refer to each other by relative links,
    so they work below any path. A cookie would not do: a browser sends it to every port of the host.
    """

    def __init__(self, scheduler: Scheduler, secret: str) -> None:
        self._scheduler, self._secret, self._loaded = scheduler, secret, False

    def find_handler(self, request: httputil.HTTPServerRequest, **options: Any) -> Any:
        application = self._scheduler.http_application
        first, slash, rest = request.path.removeprefix("/").partition("/")
        is_owner = secrets.compare_digest(first.encode(errors="replace"), self._secret.encode())
        # Tornado logs the address of a request that fails, and a log is no place for the secret.
        request.path = "/" + rest if is_owner else request.path
        request.uri = request.path + f"?{request.query}" * bool(request.query)
        if not (is_owner and slash and request.method == "GET" and _PAGES.fullmatch(request.path)):
            return application.get_handler_delegate(request, _Refusal)
        if request.path == "/":
            return application.get_handler_delegate(request, web.RedirectHandler, {"url": "status"}, [])
        if not self._loaded:  # on the first visit, since importing bokeh takes a second
            from distributed.dashboard.scheduler import connect

            connect(application, self._scheduler.http_server, self._scheduler)
            self._loaded = True
        return application.find_handler(request, **options)


class _Refusal(web.RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.finish("This page is closed. `clik status` shows the owner of a run the link to its dashboard.")

    def _log(self) -> None:
        """Nothing, or another user could fill the run's log, and a mistyped link would show in it."""
