"""The one address at which other nodes reach this one."""

import ipaddress
import socket
from collections.abc import Callable, Iterable
from contextlib import suppress

import psutil

from clik_hpc._errors import InputError


def own_address(interface: str | None, others: Callable[[], Iterable[str]]) -> str:
    """That of the interface; else of the host's name; else, if that is loopback, of the route to `others`."""
    if interface:
        return interface_address(interface)
    with suppress(OSError):
        if not _is_loopback(named := socket.gethostbyname(socket.gethostname())):
            return named
    for other in others():
        with suppress(OSError):
            if not _is_loopback(routed := address_towards(other)):
                return routed
    return "127.0.0.1"


def address_towards(host: str) -> str:
    """Connecting a datagram socket looks up the route, and sends nothing."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 1))
        return probe.getsockname()[0]


def interface_address(interface: str) -> str:
    addresses = {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET
    }
    if interface not in addresses:
        raise InputError(
            f"interface: {socket.gethostname()} has no {interface!r}, only {', '.join(addresses)}"
        )
    return addresses[interface]


def _is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback
