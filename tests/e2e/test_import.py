"""treering-admin import-twemproxy, judged by the real twemproxy."""
import json

import pytest
import toml
import yaml

from harness import Router, run
from harness.nutcracker import Nutcracker

KEYS = [b"%s:%d" % (start, n) for start in (b"user", b"{a}", b"x$b$", b"\xff") for n in range(500)]
POOL = {"listen": "127.0.0.1:22121", "redis": True, "timeout": 400, "servers": ["127.0.0.1:6380:1", "127.0.0.1:6381:1"]}


def import_text(tmp_path, text, *args):
    path = tmp_path / "nutcracker.yml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return run("treering-admin", "import-twemproxy", path, *args)


def import_pool(tmp_path, **changes):
    pool = {name: value for name, value in (POOL | changes).items() if value is not None}
    return import_text(tmp_path, yaml.dump({"alpha": pool}))


def settings(result):
    assert result.returncode == 0, result.stderr
    return toml.loads(result.stdout)


def warned(result):
    assert result.returncode == 0, result.stderr
    return {line.split(": ")[2] for line in result.stderr.splitlines()}


def refusal(result):
    assert (result.returncode, result.stdout) == (1, "") and len(result.stderr.splitlines()) == 1
    return result.stderr


def take_over(network, servers, **pool):
    """Writes through twemproxy, then puts a router in its place with the imported file as it is."""
    twemproxy = network.start(Nutcracker(network, servers=servers, **pool))
    writer = twemproxy.client()
    if "redis_auth" in pool:
        assert writer("AUTH", pool["redis_auth"]) == "OK"
    assert writer.pipeline(("SET", key, key) for key in KEYS) == ["OK"] * len(KEYS)
    twemproxy.close()
    result = run("treering-admin", "import-twemproxy", twemproxy.directory / "nutcracker.yml")
    assert result.returncode == 0, result.stderr
    file = network.directory() / "imported.toml"
    file.write_text(result.stdout)
    router = network.start(Router(file.parent, args=["--config", file]))
    assert router.address == twemproxy.address
    return router.client(), result


@pytest.mark.parametrize("host, ends, pool", [
    ("127.0.0.1", ["1", "1", "1"], {}),
    ("127.0.0.1", ["1 one", "2", '5 "thr\\ee"'], {"hash": "murmur", "hash_tag": "{}"}),
    ("unix", ["2", "1", "1 named"], {"hash": "md5", "hash_tag": "$$"}),
    ("127.0.0.1", ["10000", "30001", "777"], {}),
    ("127.0.0.1", ["1000000007", "300000001", "16777217"], {}),
    ("127.0.0.1", ["1 z", "2", "5 shard10", "1 shard9"], {"distribution": "modula", "hash_tag": "{}"}),
    ("unix", ["4000", "3001", "777"], {"distribution": "modula", "hash": "crc32"}),
], ids=["defaults", "names and tags", "unix sockets", "large weights", "weights that a float rounds", "modula",
        "modula with large weights"])
def test_every_key_is_found_where_twemproxy_put_it(network, host, ends, pool):
    shards = [network.redis(host=host) for _ in ends]
    lines = [f"{shard.address.removeprefix('unix:')}:{end}" for shard, end in zip(shards, ends)]
    client, _ = take_over(network, lines, **pool)
    assert sum(bool(shard.keys()) for shard in shards) > 1
    assert client("MGET", *KEYS) == KEYS


def test_a_default_name_keeps_the_spelling_of_its_port(network):
    client, _ = take_over(network, [f"127.0.0.1:0{network.redis().port}:1" for _ in range(3)])
    assert client("MGET", *KEYS) == KEYS


@pytest.mark.parametrize("database", [3, 15])
def test_keys_in_redis_db_are_found_with_no_select(network, database):
    shards = [network.redis() for _ in range(2)]
    client, _ = take_over(network, [f"{shard.address}:1" for shard in shards], redis_db=database)
    assert all(f"db{database}" in shard.info("keyspace") for shard in shards)
    assert client("MGET", *KEYS) == KEYS


@pytest.mark.parametrize("given, mode, warnings", [
    ("0666", "0666", set()), ("660", "0660", set()), ("060", "0660", {"listen"}), ("rw", None, {"listen"})])
def test_a_sockets_mode_is_kept(tmp_path, given, mode, warnings):
    result = import_pool(tmp_path, listen=f"/run/alpha.sock {given}")
    assert (settings(result)["listen"], settings(result).get("socket_mode")) == ("unix:/run/alpha.sock", mode)
    assert warned(result) == warnings
    assert run("treering", "--config", "/dev/stdin", "--check", input=result.stdout).returncode == 0


def test_redis_auth_is_asked_of_clients_and_given_to_shards(network):
    password = 'se"cr\\et#é'
    shards = [network.redis("--requirepass", password) for _ in range(2)]
    client, result = take_over(network, [f"{shard.address}:1" for shard in shards], redis_auth=password)
    assert "cr" not in result.stderr
    assert client("GET", KEYS[0]).startswith("NOAUTH")
    assert client("AUTH", password) == "OK"
    assert client("MGET", *KEYS) == KEYS


def test_the_result_for_an_open_address_passes_the_routers_check(tmp_path):
    result = import_pool(tmp_path, listen="0.0.0.0:22121")
    assert warned(result) == {"listen"} and settings(result)["protected_mode"] is False
    (tmp_path / "treering.toml").write_text(result.stdout)
    assert run("treering", "--config", tmp_path / "treering.toml", "--check").returncode == 0


def test_a_pool_that_is_honoured_in_full_gets_no_warning(tmp_path):
    result = import_pool(tmp_path, auto_eject_hosts=False, redis_db=0, servers=["cache:11211:1", "::1:6380:2"])
    assert result.stderr == ""
    assert settings(result) == {
        "listen": "127.0.0.1:22121", "timeout": "400ms",
        "ring": {"placement": "ketama", "hash": "fnv1a_64", "hash_tag": ""},
        "shard": [{"name": "cache", "address": "cache:11211", "weight": 1},
                  {"name": "::1:6380", "address": "[::1]:6380", "weight": 2}]}


@pytest.mark.parametrize("name, value", [
    ("auto_eject_hosts", True), ("server_retry_timeout", 2000), ("server_failure_limit", 1), ("server_connections", 2),
    ("client_connections", 9), ("backlog", 1024), ("preconnect", True), ("tcpkeepalive", True), ("redis_db", 15),
    ("timeout", None), ("timeout", 2000000000), ("hash", "crc32")])
def test_a_setting_that_is_not_honoured_is_named(tmp_path, name, value):
    result = import_pool(tmp_path, **{name: value})
    assert warned(result) == {name} and f"# {name}: " in result.stdout


@pytest.mark.parametrize("changes, cause", [
    ({"distribution": "modula", "servers": ["a:1:1", "b:1:5000"]}, "would move keys"),
    ({"distribution": "random"}, "distribution random"),
    ({"redis": None}, "memcached"), ({"redis": False}, "memcached"), ({"hash": "sha1"}, "sha1"),
    ({"hashtag": "{}"}, "hashtag"), ({"hash_tag": {}}, "quotes"), ({"hash_tag": "{"}, "two ASCII"),
    ({"timeout": "1s"}, "whole number"), ({"listen": None}, "no listen"), ({"servers": []}, "no servers"),
    ({"servers": "a:1:1"}, "list"), ({"servers": ["a:6379"]}, "WEIGHT"), ({"servers": ["a:6379:0"]}, "WEIGHT"),
    ({"servers": ["a:70000:1"]}, "port"), ({"servers": ["a:1:1 x", "a:1:1 y"]}, "duplicate shard address"),
    ({"servers": ["a:1:1 x", "b:1:1 x"]}, "duplicate shard name"), ({"servers": ["a:1:1 " + "x" * 300]}, "name"),
    ({"servers": ["a:1:1", "b:1:2000000000"]}, "too small")])
def test_a_pool_that_cannot_be_kept_is_refused_with_its_line(tmp_path, changes, cause):
    message = refusal(import_pool(tmp_path, **changes))
    place, _, problem = message.partition("nutcracker.yml:")[2].partition(": ")
    assert place.isdigit() and cause in problem


@pytest.mark.parametrize("text, cause", [
    ("", "no pool"), ("- a\n", "no pool"), ("a: [\n", "not valid YAML"), ("[" * 100000, "not valid YAML"),
    ("listen: a:1\n", "not a pool"), ("a:\n  hash: md5\n  hash: crc16\n", ':3: "hash" is set twice'),
    (b"a:\n  redis_auth: caf\xe9\n", "UTF-8")], ids=range(7))
def test_a_file_that_is_no_list_of_pools_is_refused(tmp_path, text, cause):
    assert cause in refusal(import_text(tmp_path, text))


SPACED = """alpha:
  listen: 127.0.0.1:22121  # a\xa0comment
  redis_auth: pass\xa0word
  redis: true
  servers:
   - 127.0.0.1:6380:1 one
   - 127.0.0.1:6381:1 two
"""


@pytest.mark.parametrize("good, bad, line, character", [
    ("  listen", "\tlisten", 2, "a tab"), ("\n  ", "\n\t", 2, "a tab"), ("  redis:", "  \tredis:", 4, "a tab"),
    (" one", "\tone", 6, "a tab"), ("\n  ", "\n\xa0\xa0", 2, "a no-break space"),
    ("  redis:", "  \xa0redis:", 4, "a no-break space"), ("redis: ", "redis:\xa0", 4, "a no-break space"),
    ("true", "true\xa0", 4, "a no-break space"), ("auth: ", "auth:\xa0", 3, "a no-break space"),
    ("pass\xa0word", '"password"\xa0', 3, "a no-break space"), ("- ", "-\xa0", 6, "a no-break space"),
    (" two", "\xa0two", 7, "a no-break space"), ("servers", "\u200bservers", 5, "U+200B")], ids=ascii)
def test_a_character_that_passes_for_a_space_is_named_with_its_line(tmp_path, good, bad, line, character):
    message = refusal(import_text(tmp_path, SPACED.replace(good, bad)))
    assert f"nutcracker.yml:{line}: " in message and character in message and "password" not in message
    assert "with spaces" in message or "with a plain space" in message


def test_such_a_character_is_kept_and_not_blamed_where_twemproxy_takes_it(tmp_path):
    text = SPACED.replace("redis: true", "redis:\ttrue\t")
    assert settings(import_text(tmp_path, text))["password"] == "pass\xa0word"
    assert "sha1" in refusal(import_text(tmp_path, text + "  hash: sha1\n"))


def test_a_missing_file_is_named(tmp_path):
    message = refusal(run("treering-admin", "import-twemproxy", tmp_path / "absent.yml"))
    assert "absent.yml" in message and "No such file" in message and "TOML" not in message


def test_one_of_several_pools_is_chosen_by_name(tmp_path):
    text = yaml.dump({"alpha": POOL | {"redis_db": 15}, "beta": POOL | {"listen": "127.0.0.1:22122"}})
    assert '"alpha", "beta"' in refusal(import_text(tmp_path, text))
    assert 'no pool "gamma"' in refusal(import_text(tmp_path, text, "--pool", "gamma"))
    beta = settings(import_text(tmp_path, text, "--pool", "beta"))
    assert (beta["listen"], beta["reserved_db"]) == ("127.0.0.1:22122", 14)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = yaml.dump({"alpha": POOL}).replace("\n", "\r\n")
    assert settings(import_text(tmp_path, text.encode(encoding))) == settings(import_pool(tmp_path))


def test_json_has_the_file_and_the_warnings(tmp_path):
    answer = json.loads(import_text(tmp_path, yaml.dump({"alpha": POOL | {"backlog": 9}}), "--json").stdout)
    assert toml.loads(answer["toml"])["timeout"] == "400ms"
    assert [warning.split(":")[0] for warning in answer["warnings"]] == ["backlog"]


def test_a_choice_may_be_in_capitals(tmp_path):
    assert settings(import_pool(tmp_path, redis="TRUE", hash="MD5"))["ring"]["hash"] == "md5"
