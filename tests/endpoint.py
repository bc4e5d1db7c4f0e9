"""An OpenAI-compatible transcription endpoint that says what a test tells it to."""

import json
import threading
from contextlib import suppress
from email.parser import BytesParser
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Endpoint(ThreadingHTTPServer):
    """`answer` is a text, a whole answer or a status. None is given while `open` is cleared."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.answer, self.forms = f"http://127.0.0.1:{self.server_port}/v1", "", []
        self.open = threading.Event()
        self.open.set()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.open.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        head = f"Content-Type: {self.headers['Content-Type']}\r\n\r\n".encode()
        parts = BytesParser().parsebytes(
            head + self.rfile.read(int(self.headers["Content-Length"]))
        )
        form = {
            part.get_param("name", header="Content-Disposition"): part.get_payload(decode=True)
            for part in parts.get_payload()
        }
        self.server.forms.append(form | {"key": self.headers["Authorization"]})
        self.server.open.wait()
        answer = self.server.answer
        body = json.dumps(answer if isinstance(answer, dict) else {"text": answer}).encode()
        with suppress(OSError):
            self.send_response(answer if isinstance(answer, int) else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass
