"""Sends an alert to one Apprise URL. Only the courier imports this.

Apprise's messages can quote a URL's secrets, so none is passed on: a failure is put into words of our own.
"""

from __future__ import annotations

import logging
import os
import re
import threading
from typing import Any

import apprise

# Apprise waits 4 s. A slow receiver would then get each alert again and again.
_CONNECT_S = 10
_ANSWER_S = 20
_TYPE_OF_KIND = {
    "urgent": apprise.NotifyType.FAILURE,
    "low": apprise.NotifyType.WARNING,
    "early": apprise.NotifyType.WARNING,
    "no_forecast": apprise.NotifyType.WARNING,
    "test": apprise.NotifyType.INFO,
}
_LOUD_PRIORITY = {"pover": "high", "ntfy": "max", "ntfys": "max"}
_MQTT_SCHEMES = ("mqtt", "mqtts")
_loading = threading.Lock()  # Apprise loads its services at the first URL

logging.getLogger(apprise.LOGGER_NAME).propagate = False


def send(url: str, alert: dict[str, Any] | None, is_loud: bool) -> str | None:
    """Send the fields of an `Alert`, or only check the URL if there is none. Give why that failed, or None."""
    with _loading:
        service = apprise.Apprise.instantiate(_with_defaults(url, is_loud))
    if not service:
        return "Apprise cannot use this URL. Check it for a slip, or for a service that needs another library"
    if alert is None:
        return None
    service.socket_connect_timeout = max(service.socket_connect_timeout, _CONNECT_S)
    service.socket_read_timeout = max(service.socket_read_timeout, _ANSWER_S)
    if hasattr(service, "ca_certs"):  # for MQTT, Apprise takes the rig's certificates, which may be years old
        service.ca_certs = os.environ.get("SSL_CERT_FILE") or service.ca_certs
    result = apprise.Apprise(service).notify(
        title=alert["title"],
        body=alert["body"],
        notify_type=_TYPE_OF_KIND[alert["kind"]],
        body_format=apprise.NotifyFormat.TEXT,
    )
    return None if result else _explain(" ".join(entry.message for entry in result.logs()))


def _with_defaults(url: str, is_loud: bool) -> str:
    """Add the parameters that an alert needs, unless the owner has set them."""
    scheme = url.partition(":")[0].lower()
    if scheme in _MQTT_SCHEMES:
        return _with_default(url, "qos", "1")  # at 0, a broker that refuses the password seems to have the alert
    if is_loud and scheme in _LOUD_PRIORITY:
        return _with_default(url, "priority", _LOUD_PRIORITY[scheme])
    return url


def _with_default(url: str, name: str, value: str) -> str:
    if re.search(f"[?&]{name}=", url, re.IGNORECASE):
        return url
    return f"{url}{'&' if '?' in url else '?'}{name}={value}"


def _explain(log: str) -> str:
    status = re.search(r"error=([1-5][0-9][0-9])\b", log)
    if status:
        return f"it answered with HTTP {status[1]}"
    if "connection" in log.lower():
        return "it cannot be reached"
    return "it did not take the alert"
