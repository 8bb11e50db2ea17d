from .address import host_and_port
from .process import Server
from .resp import Error


class Redis(Server):
    """A real redis-server that saves nothing by itself, so a restart empties it unless it was told to SAVE."""

    def __init__(self, directory, address, args=()):
        if address.startswith("unix:"):
            where = ["--port", 0, "--unixsocket", address.removeprefix("unix:")]
        else:
            host, self.port = host_and_port(address)
            where = ["--bind", host, "--port", self.port]
        super().__init__(["redis-server", *where, "--save", "", *args], directory, address)

    def info(self, section="default"):
        lines = self("INFO", section).decode().splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def calls(self, command):
        """How often the server has run a command, such as "get" or "client|kill"."""
        stats = self.info("commandstats").get(f"cmdstat_{command.lower()}", "calls=0")
        return int(stats.split(",")[0].removeprefix("calls="))

    def connections(self):
        """CLIENT LIST as dicts, without the connection that asks."""
        lines = self("CLIENT", "LIST").decode().splitlines()
        listed = [dict(field.split("=", 1) for field in line.split()) for line in lines]
        return [entry for entry in listed if entry["cmd"] != "client|list"]

    def keys(self):
        return set(self("KEYS", "*"))

    def _ready(self):
        try:
            reply = self("PING")
        except OSError:
            return False
        return not (isinstance(reply, Error) and reply.startswith("LOADING"))
