"""An OpenAI-compatible endpoint that says what a test tells it to."""

import json
import threading
from contextlib import suppress
from email.parser import BytesParser
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Endpoint(ThreadingHTTPServer):
    """`answer` is a text, a whole answer or a status. None is given while `open` is cleared.

    It may also be a status with an answer, or a function from the form to any of these.
    A chat is answered by `reply`, which is given the last message.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.answer, self.forms = f"http://127.0.0.1:{self.server_port}/v1", "", []
        self.reply, self.chats, self.open = lambda _: "", [], threading.Event()
        self.open.set()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.open.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        data = self.rfile.read(int(self.headers["Content-Length"]))
        answer = self._chat(data) if self.path.endswith("/chat/completions") else self._form(data)
        status = answer if isinstance(answer, int) else 200
        status, answer = answer if isinstance(answer, tuple) else (status, answer)
        with suppress(OSError):
            self.send_response(status)
            self.send_header("Content-Length", str(len(body := json.dumps(answer).encode())))
            self.end_headers()
            self.wfile.write(body)

    def _form(self, data):
        head = f"Content-Type: {self.headers['Content-Type']}\r\n\r\n".encode()
        form = {
            part.get_param("name", header="Content-Disposition"): part.get_payload(decode=True)
            for part in BytesParser().parsebytes(head + data).get_payload()
        }
        self.server.forms.append(form | {"key": self.headers["Authorization"]})
        self.server.open.wait()
        answer = answer(form) if callable(answer := self.server.answer) else answer
        return {"text": answer} if isinstance(answer, str) else answer

    def _chat(self, data):
        self.server.chats.append(chat := json.loads(data) | {"key": self.headers["Authorization"]})
        self.server.open.wait()
        reply = self.server.reply(chat["messages"][-1]["content"])
        return {"choices": [{"message": {"content": reply}}]} if isinstance(reply, str) else reply

    def log_message(self, *_):
        pass
