"""The run's Dask scheduler. Its one port without a key is the dashboard's, on loopback and read-only."""

import re
import warnings
from typing import Any

from distributed import Scheduler
from tornado import httputil, web
from tornado.routing import Router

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
        self._dashboard_port = dashboard_port
        options |= {"dashboard": False, "jupyter": False, "dashboard_address": None}
        super().__init__(**options)
        self.periodic_callbacks["tick"].callback_time = TICK_MILLISECONDS

    def start_http_server(self, routes: list, *_: Any, **__: Any) -> None:
        if self._dashboard_port is not None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message=r"Port \d+ is already in use")
                super().start_http_server(routes, f"{LOOPBACK}:{self._dashboard_port}")
            self.http_server.request_callback = _Dashboard(self)


class _Dashboard(Router):
    """Lets only the listed pages be fetched."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._loaded = scheduler, False

    def find_handler(self, request: httputil.HTTPServerRequest, **options: Any) -> Any:
        application = self._scheduler.http_application
        if request.method != "GET" or not _PAGES.fullmatch(request.path):
            return application.get_handler_delegate(request, web.ErrorHandler, {"status_code": 403})
        if not self._loaded:  # on the first visit, since importing bokeh takes a second
            from distributed.dashboard.scheduler import connect

            connect(application, self._scheduler.http_server, self._scheduler)
            self._loaded = True
        return application.find_handler(request, **options)
