"""Shards with logins of their own, and sentinels with a user."""
import signal

from harness import wait_until
from harness.address import host_and_port
from harness.guarded import signed_in
from harness.process import Server
from harness.watched import row

KEYS = [b"key:%d" % n for n in range(300)]


def test_shards_with_their_own_logins_serve_and_move_keys_and_log_no_password(network):
    slow = ("--slowlog-log-slower-than", 0, "--slowlog-max-len", 100_000)
    a = network.redis("--requirepass", "s3cret-all", *slow)
    b = network.redis("--requirepass", "s3cret-b", *slow)
    c = network.redis("--requirepass", "other", "--user", "router", "on", ">s3cret-c", "~*", "&*", "+@all", *slow)
    state = network.directory()
    router = network.router(backend={"password": "s3cret-all"}, state_dir=str(state), timeout="30s", shard=[
        {"name": "a", "address": a.address}, {"name": "b", "address": b.address, "password": "s3cret-b"}])
    assert router("MSET", *(word for key in KEYS for word in (key, key))) == "OK"
    assert "refuses the [backend] password" in router.admin("add", "c", c.address).stderr

    with open(router.config_file, "a") as file:
        file.write(f'[[shard]]\nname = "c"\naddress = "{c.address}"\nusername = "router"\npassword = "s3cret-c"\n')
    router.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "reloaded the configuration" in router.log())
    for change in (("add", "c", c.address), ("remove", "a")):
        assert (result := router.admin(*change)).returncode == 0, result.stderr
        assert router("MGET", *KEYS) == KEYS

    direct = [signed_in(a, "s3cret-all"), signed_in(b, "s3cret-b"), signed_in(c, "other")]
    assert [client("DBSIZE") > 0 for client in direct] == [False, True, True]
    logged = b"".join(client.raw("SLOWLOG", "GET", -1) for client in direct)
    assert b"local function send" in logged and b"s3cret" not in logged
    assert "s3cret" not in router.log() + (state / "topology.json").read_text()


def test_a_wrong_password_of_a_shards_own_is_named_as_such(network):
    shard = network.redis("--requirepass", "right")
    router = network.router(shard=[{"name": "a", "address": shard.address, "password": "wrong"}])
    assert "refuses the [[shard]] password" in router("GET", "k").text
    assert row(router, "a")["fault"] == "refuses_connections"


def test_sentinels_are_asked_as_their_own_user(network):
    primary, directory, address = network.redis("--requirepass", "shard"), network.directory(), network.address()
    (directory / "sentinel.conf").write_text(f"""bind 127.0.0.1
        port {host_and_port(address)[1]}
        user default off
        user asker on >sentinel +sentinel|master +sentinel|get-master-addr-by-name
        sentinel monitor main 127.0.0.1 {primary.port} 1
        sentinel auth-pass main shard
        """)
    watcher = network.start(Server(["redis-sentinel", directory / "sentinel.conf"], directory, address))
    assert watcher("PING").startswith("NOAUTH")
    shards = [{"name": "a", "sentinels": [address], "primary": "main", "password": "shard"}]
    assert "sentinel_username" in row(network.router(backend={"sentinel_password": "x"}, shard=shards), "a")["error"]
    router = network.router(backend={"sentinel_username": "asker", "sentinel_password": "sentinel"}, shard=shards)
    wait_until(lambda: router("SET", "k", "v") == "OK", "the primary is found")
