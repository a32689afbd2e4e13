"""Real Redis servers and sentinels, as processes on loopback."""

import subprocess

import redis

from tests.support.service import eventually, free_port
from underlay_service.runtime.embedded import server_binary


def _listening(port, certificate):
    if certificate is None:
        return {"bind": "127.0.0.1", "port": port}
    files = {"tls-cert-file": certificate[0], "tls-key-file": certificate[1]}
    peers = {"tls-ca-cert-file": certificate[0], "tls-auth-clients": "no", "tls-replication": "yes"}
    return {"bind": "127.0.0.1", "port": 0, "tls-port": port} | files | peers


class _Process:
    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
        self.kill()


class RedisServer(_Process):
    """An external, durable server with a password; with a certificate and its key, over TLS."""

    password = "not-for-the-log"

    def __init__(self, folder, binary=None, certificate=None):
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self.port = folder, free_port()
        self.binary, self.certificate = binary or server_binary(), certificate
        self.scheme = "rediss" if certificate else "redis"
        self.trust = f"ssl_ca_certs={certificate[0]}" if certificate else ""
        self.url = f"{self.scheme}://:{self.password}@127.0.0.1:{self.port}?{self.trust}".strip("?")
        self.client = redis.Redis.from_url(self.url, protocol=2)
        self.start()

    def start(self):
        options = _listening(self.port, self.certificate)
        options |= {"appendonly": "yes", "appendfsync": "always", "repl-diskless-sync-delay": 0}
        options |= {"requirepass": self.password, "masterauth": self.password}
        words = [word for name, value in options.items() for word in (f"--{name}", str(value))]
        self.process = subprocess.Popen(
            [self.binary, *words], cwd=self._folder, stdout=subprocess.DEVNULL
        )
        eventually(self.client.ping)

    def follow(self, primary):
        self.client.replicaof("127.0.0.1", primary.port)
        eventually(lambda: self.client.info("replication")["master_link_status"] == "up")


class Sentinel(_Process):
    """Watches `primary` as "jobs". Its `url` names a dead sentinel first."""

    password = "watch-word"

    def __init__(self, folder, primary, replicas):
        port, path = free_port(), folder / "sentinel.conf"
        options = _listening(port, primary.certificate) | {"requirepass": self.password}
        path.write_text(
            "".join(f"{name} {value}\n" for name, value in options.items())
            + f"sentinel monitor jobs 127.0.0.1 {primary.port} 1\n"
            f"sentinel auth-pass jobs {primary.password}\n"
            "sentinel down-after-milliseconds jobs 2000\nsentinel failover-timeout jobs 4000\n"
        )
        self.process = subprocess.Popen(
            [primary.binary, path, "--sentinel"], cwd=folder, stdout=subprocess.DEVNULL
        )
        self.client = redis.Redis.from_url(
            f"{primary.scheme}://:{self.password}@127.0.0.1:{port}?{primary.trust}", protocol=2
        )
        self.url = (
            f"{primary.scheme}+sentinel://:{primary.password}@127.0.0.1:{free_port()},"
            f"127.0.0.1:{port}/jobs?sentinel_password={self.password}&{primary.trust}"
        )

        def linked():
            known = self.client.sentinel_slaves("jobs")
            return sum(x["master-link-status"] == "ok" for x in known) == replicas

        eventually(linked)
