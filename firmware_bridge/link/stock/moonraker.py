"""Moonraker's HTTP interface, at the one address that the user gave."""

import http.client
import json
import re
import time
from functools import partial
from typing import Any, Protocol
from urllib.parse import urlencode, urlsplit

from firmware_bridge.errors import LinkLost, PortError, RigError
from firmware_bridge.link.ports import Clock
from firmware_bridge.messages import option

KEY_VARIABLE = "MOONRAKER_API_KEY"
REPLY_S = 3.0
_MOST_BYTES = 20_000_000
_SCHEMES = {"http": (http.client.HTTPConnection, 80), "https": (http.client.HTTPSConnection, 443)}


class Web(Clock, Protocol):
    def request(self, method: str, path: str, headers: dict[str, str]) -> tuple[int, bytes]:
        """Make an HTTP request, and return its status and body.

        Raises LinkLost if there is no answer.
        """


class HttpPort:
    """An HTTP connection to Moonraker.

    It follows no redirect and uses no proxy, so the API key goes nowhere else.
    """

    real_time = True

    def __init__(self, address: str) -> None:
        remedy = f"Give Moonraker's address as {option('port')}, such as http://printer.local:7125."
        if re.search(r"[@?#]", address):  # It may hold a secret, so it is not quoted.
            raise PortError(
                f"The address must hold no password or query. {remedy} Put a key in {KEY_VARIABLE}."
            )
        try:
            url = urlsplit(address if "://" in address else f"http://{address}")
            if not url.hostname or not address.isascii() or re.match(r"COM\d+$|.*\s", address):
                raise ValueError
            kind, port = _SCHEMES[url.scheme]
            self._open = partial(kind, url.hostname, url.port or port, timeout=REPLY_S)
        except (KeyError, ValueError):
            raise PortError(f"{address!r} is not a web address. {remedy}") from None
        self.name, self._root = f"{url.scheme}://{url.netloc}", url.path.rstrip("/")
        self._connection: http.client.HTTPConnection | None = None

    def request(self, method: str, path: str, headers: dict[str, str]) -> tuple[int, bytes]:
        reused, answered = self._connection is not None, False
        try:
            self._connection = self._connection or self._open()
            self._connection.request(method, self._root + path, headers=headers)
            response = self._connection.getresponse()
            body = response.read(_MOST_BYTES)
            answered = response.isclosed()
            return response.status, body
        except (OSError, UnicodeError, http.client.HTTPException) as error:
            self.close()
            if reused and isinstance(error, ConnectionError):  # It closes idle connections.
                return self.request(method, path, headers)
            why = getattr(error, "strerror", None) or type(error).__name__
            raise LinkLost(f"{self.name} does not answer ({why}).") from None
        finally:
            if not answered:  # As after Ctrl-C: the next request must not meet this one's reply.
                self.close()

    def now(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None


class Moonraker:
    def __init__(self, web: Web, key: str | None) -> None:
        self._web, self._key = web, (key or "").strip()
        if not re.fullmatch(r"[!-~]*", self._key):
            raise PortError(f"The key in {KEY_VARIABLE} has spaces or other signs. Copy it again.")

    def greet(self) -> None:
        name = self._web.name
        try:
            status, body = self._request("GET", "/server/info")
        except LinkLost as error:
            raise PortError(f"{error} Check {option('port')}: Moonraker listens on 7125.") from None
        if status in (401, 403):
            wrong = "refuses the key in" if self._key else "wants an API key. Put it in"
            raise PortError(f"Moonraker at {name} {wrong} {KEY_VARIABLE}.")
        result = body.get("result")
        if not isinstance(result, dict) or "klippy_state" not in result:
            moved = " It redirects, which is not followed." if 300 <= status < 400 else ""
            raise PortError(
                f"The server at {name} is not Moonraker: it answers /server/info with status "
                f"{status}.{moved} Check {option('port')}: Moonraker listens on 7125."
            )
        if (state := result["klippy_state"]) != "ready":
            raise PortError(
                f"Klipper is not ready: Moonraker says {self.quoted(state)}. Mend what its page "
                "reports, and send FIRMWARE_RESTART."
            )

    def query(self, *objects: str) -> tuple[float, dict[str, Any]]:
        """Query printer objects.

        Returns Klipper's time and each one's fields, empty if it has none.
        """
        asked = urlencode(dict.fromkeys(objects, "")).replace("=", "").replace("+", "%20")
        result = self._result("GET", f"/printer/objects/query?{asked}")
        try:
            status = {name: dict(result["status"].get(name) or {}) for name in objects}
            return float(result["eventtime"]), status
        except (AttributeError, KeyError, TypeError, ValueError):
            raise RigError("Moonraker's reply lacks Klipper's status. Update Moonraker.") from None

    def send(self, script: str) -> None:
        self._result("POST", f"/printer/gcode/script?{urlencode({'script': script})}")

    def emergency_stop(self) -> None:
        self._result("POST", "/printer/emergency_stop")

    def ask(self, script: str) -> str:
        """Send G-code, and return what Klipper said in reply.

        Klipper lets an unknown command succeed with only a message, so that message raises here.
        """
        self.send(script)
        said: list[str] = []
        store = self._result("GET", "/server/gcode_store?count=20")
        for entry in reversed(store.get("gcode_store", []) if isinstance(store, dict) else []):
            if entry.get("type") == "command" and entry.get("message") == script:
                break
            said.insert(0, str(entry.get("message")))
        if "Unknown command" in (text := "\n".join(said)):
            raise RigError(f"Klipper does not know {script.split()[0]}.")
        return text

    def quoted(self, text: object) -> str:
        """Quote the first line of the server's text for a message, with the API key masked."""
        first = str(text).strip().partition("\n")[0]
        return repr((first.replace(self._key, "***") if self._key else first)[:120])

    def _result(self, method: str, path: str) -> Any:
        status, body = self._request(method, path)
        if status != 200 or "result" not in body:
            error = body.get("error")
            said = error.get("message") if isinstance(error, dict) else f"status {status}"
            raise RigError(f"Klipper refused a command: Moonraker says {self.quoted(said)}.")
        return body["result"]

    def _request(self, method: str, path: str) -> tuple[int, dict[str, Any]]:
        status, body = self._web.request(
            method, path, {"X-Api-Key": self._key} if self._key else {}
        )
        try:
            found = json.loads(body)
        except (ValueError, RecursionError):
            found = None
        return status, found if isinstance(found, dict) else {}
