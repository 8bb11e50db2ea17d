"""redis-cli and redis-benchmark, as Debian ships them."""
import contextlib
import csv
import os
import pty
import select
import subprocess
import termios

from harness import encode
from harness.process import DIE_WITH_PARENT
from harness.programs import output_of
from harness.wait import PATIENCE


def cli(server, *args, **options):
    return output_of("redis-cli", "-p", server.port, *args, **options)


@contextlib.contextmanager
def terminal(server, *args):
    """Runs redis-cli on a terminal. Gives a function that types something, and reads until some text appears."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(ours, (24, 200))
    process = subprocess.Popen([*DIE_WITH_PARENT, "redis-cli", "-p", str(server.port), *args], stdin=theirs,
                               stdout=theirs, stderr=theirs,
                               env=os.environ | {"TERM": "xterm", "REDISCLI_HISTFILE": os.devnull})
    os.close(theirs)
    screen = b""

    def expect(typed, text):
        nonlocal screen
        os.write(ours, typed.encode())
        while text.encode() not in screen:
            assert select.select([ours], [], [], PATIENCE)[0], f"{text!r} is not in {screen!r}"
            screen += os.read(ours, 1 << 16)
        screen = screen.partition(text.encode())[2]

    try:
        yield expect
    finally:
        process.kill()
        process.wait()
        os.close(ours)


def test_interactive_redis_cli_shows_hints_and_runs_commands(cluster):
    with terminal(cluster.router) as expect:
        expect("", f"{cluster.router.port}> ")
        expect("set ", "key value [")
        for typed, reply, prompt in [("k v", "OK", "> "), ("select 2", "OK", "[2]> "), ("multi", "OK", "(TX)> "),
                                     ("incr n", "QUEUED", "(TX)> "), ("exec", "1) (integer) 1", "[2]> ")]:
            expect(typed + "\r", reply)
            expect("", prompt)
    assert cluster.router("GET", "k") == b"v"


def test_redis_cli_speaks_resp3(cluster, client):
    client("HSET", "h", "f", "v")
    assert cli(cluster.router, "-3", "--no-raw", "HGETALL", "h") == '1# "f" => "v"\n'


def test_redis_cli_pipes_keys_in_and_scans_them_out(cluster):
    keys = [f"key:{n}" for n in range(3000)]
    commands = b"".join(encode("SET", key, 1) for key in keys).decode()
    assert "errors: 0, replies: 3000" in cli(cluster.router, "--pipe", input=commands)
    assert sorted(cli(cluster.router, "--scan").split()) == sorted(keys)
    assert sorted(cli(cluster.router, "--scan", "--pattern", "key:?").split()) == keys[:10]


def test_redis_cli_finds_the_biggest_keys_as_in_one_redis(cluster, reference):
    for server in (cluster.router, reference):
        server.client().pipeline(command for n in range(1, 30) for command in [
            ("SET", f"text:{n}", "x" * (9000 if n == 29 else n)), ("RPUSH", f"list:{n}", *["x" * 50] * n * n)])
    for option in ("--bigkeys", "--memkeys"):
        got, expected = (sorted(cli(server, option).partition("summary")[2].splitlines())
                         for server in (cluster.router, reference))
        assert got == expected and any("text:29" in line for line in got)


def test_redis_cli_stat_shows_the_keys_of_all_shards(cluster, client):
    client.pipeline(("SET", n, n) for n in range(123))
    with terminal(cluster.router, "--stat", "-i", "0.01") as expect:
        expect("", "connections")
        expect("", "\n123 ")


def test_redis_cli_evaluates_a_file(cluster, tmp_path):
    script = tmp_path / "add.lua"
    script.write_text("return redis.call('INCRBY', KEYS[1], ARGV[1])")
    assert cli(cluster.router, "--eval", script, "n", ",", 5) == "5\n"


def test_redis_benchmark_runs_its_default_set(cluster, reference):
    def tests_run(server):
        output = output_of("sh", "-c", f"exec redis-benchmark -p {server.port} -n 100 -c 4 -r 1000 --csv 2>&1")
        return [row[0] for row in csv.reader(output.splitlines())]

    expected = tests_run(reference)
    assert tests_run(cluster.router) == expected and "MSET (10 keys)" in expected
