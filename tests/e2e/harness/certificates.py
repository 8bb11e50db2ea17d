"""Certificates from the openssl program, and clients that use them."""
import ssl
import subprocess

from .address import host_and_port
from .client import Client


class TlsClient(Client):
    def __init__(self, address, context):
        super().__init__(address)
        self._input.close()
        self.socket = context.wrap_socket(self.socket, server_hostname=host_and_port(address)[0],
                                          suppress_ragged_eofs=False)
        self._input = self.socket.makefile("rb")


class Authority:
    """Its `file` is what a peer must trust."""

    def __init__(self, directory):
        self.directory = directory
        self._own = self._make("authority")
        self.file = self._own["cert_file"]

    def issue(self, name, hosts="IP:127.0.0.1"):
        """The settings cert_file and key_file, for a server or a client."""
        return self._make(name, "-CA", self.file, "-CAkey", self._own["key_file"], "-addext", f"subjectAltName={hosts}",
                          "-addext", "basicConstraints=CA:FALSE")

    def client(self, server, cert_file=None, key_file=None, version=None):
        """A connection that has verified the server's certificate, and that takes an end without goodbye as a fault."""
        context = ssl.create_default_context(cafile=self.file)
        if cert_file:
            context.load_cert_chain(cert_file, key_file)
        if version:
            context.minimum_version = context.maximum_version = version
        return TlsClient(server.address, context)

    def _make(self, name, *options):
        files = {"cert_file": f"{self.directory}/{name}.crt", "key_file": f"{self.directory}/{name}.key"}
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                        "-subj", f"/CN={name}", "-out", files["cert_file"], "-keyout", files["key_file"], *options],
                       check=True, capture_output=True)
        return files
