"""A TCP relay on loopback, as an address that can move and connections that can die in silence."""

import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, port):
        self.target, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.port, self._links = self._listener.getsockname()[1], []
        self.subscriptions, self.silenced = [], []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", self.target))
                self._links += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=(*pair, near), daemon=True).start()

    def _carry(self, source, sink, link):
        with suppress(OSError):
            while data := source.recv(2**16):
                if b"\r\nSUBSCRIBE\r\n" in data:
                    self.subscriptions.append(link)
                if link not in self.silenced:
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for link in (self._listener, *self._links):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
            link.close()
