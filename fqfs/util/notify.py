"""Tells systemd how a service is doing."""

import logging
import os
import socket

from fqfs.errors import printable

log = logging.getLogger(__name__)
_TIMEOUT = 5  # seconds. A full socket must not stop the service


def notify(message: str) -> None:
    """Send a message such as `READY=1` to `NOTIFY_SOCKET`. Without that variable, do nothing."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.settimeout(_TIMEOUT)
            is_abstract = address.startswith("@")
            channel.sendto(message.encode(errors="replace"), "\0" + address[1:] if is_abstract else address)
    except OSError as error:
        log.warning("%s: systemd was not notified: %s", printable(address), error.strerror or error)
