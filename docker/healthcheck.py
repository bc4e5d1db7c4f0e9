"""Exits with 0 if the service in this container is ready, with TLS or without."""

import http.client
import os
import ssl
import sys

port = int(os.environ.get("MICPICK_PORT", "8000"))
# The certificate is for the service's public name, not for loopback.
unchecked = ssl.create_default_context()
unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
for connection in (
    http.client.HTTPConnection("127.0.0.1", port, timeout=2),
    http.client.HTTPSConnection("127.0.0.1", port, timeout=2, context=unchecked),
):
    try:
        connection.request("GET", "/readyz")
        sys.exit(connection.getresponse().status != 200)
    except (OSError, http.client.HTTPException):
        continue
sys.exit(1)
