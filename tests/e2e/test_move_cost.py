"""The work that a move spares the shards, and what must hold although it is spared."""
from harness.changes import Changing


def held_up(network, count):
    """A move whose source waits in the MIGRATE for one request, with `count` more keys that are due to leave."""
    ring = Changing(network, 1, threads=1)
    relay = network.relay(ring.spare("b").address)
    ring.crawl("ADD", "b", relay.address)
    first, *keys = ring.last_to_leave("a", count + 1)
    return ring, relay, first, keys


def ask_behind(ring, relay, first, commands):
    """Sends each command from a client of its own while the MIGRATE of `first` is held. Returns the clients."""
    leader, *clients = (ring.client() for _ in range(len(commands) + 1))
    assert all(client("PING") == "PONG" for client in clients)
    relay.trap = restore = b"RESTORE\r\n$%d\r\n%b\r\n" % (len(first), first)
    leader.send("GET", first)
    relay.link_that_carried(restore)
    for client, command in zip(clients, commands):
        client.send(*command)
    assert [ring.router("PING") for _ in range(2)] == ["PONG"] * 2  # the router has read the commands
    return clients


def test_keys_that_are_asked_for_during_a_migrate_share_the_next(network):
    ring, relay, first, keys = held_up(network, 40)
    before = ring.shards["a"].calls("migrate")
    clients = ask_behind(ring, relay, first, [("GET", key) for key in keys * 2])
    relay.release()
    assert [client.read() for client in clients] == keys * 2
    assert ring.shards["a"].calls("migrate") - before < len(keys) / 2
    ended = ring.hurry()
    assert (ended["moved"], ended["conflicts"]) == (len(ring.shards["b"].keys()), 0)
    ring.check_keys()


def test_a_key_that_cannot_move_does_not_fail_the_requests_that_went_with_it(network):
    ring, relay, first, (stuck, absent) = held_up(network, 2)
    assert ring.shards["a"]("DEL", absent) == 1
    refused, served = ask_behind(ring, relay, first, [("SET", stuck, "new"), ("SET", absent, "new")])
    ring.shards["b"]("ACL", "SETUSER", "default", "resetkeys", b"~" + first, b"~" + absent, "~treering:*", "~probe:*")
    relay.release()
    assert "cannot move keys" in refused.read().text
    assert served.read() == "OK"
    assert ring.shards["a"]("GET", stuck) == stuck


def test_a_source_is_scanned_once_for_grouped_keys_and_once_for_the_rest(network):
    ring = Changing(network, 2, keys=100)
    assert ring.change("ADD", "c", ring.spare("c").address)["moved"] > 0
    assert [ring.shards[name].calls("scan") for name in "ab"] == [2, 2]
    ring.check_keys()


def test_both_scans_go_in_small_pages_since_clients_wait_behind_each(network):
    ring = Changing(network, 1, keys=5000)
    assert ring.change("ADD", "b", ring.spare("b").address)["moved"] > 0
    assert 2 * 5000 / ring.shards["a"].calls("scan") < 220
    ring.check_keys()


def test_a_source_that_restarts_after_its_sweep_is_swept_again(network):
    ring = Changing(network, 2)
    # The sweep takes the last source first.
    ring.shards["a"]("ACL", "SETUSER", "default", "-scan")
    had = ring.shards["b"].keys()
    ring.ask("ADD", "c", ring.spare("c").address, "SCRIPTS-DECLARE-KEYS")
    ring.paused("scan")
    assert ring.shards["c"].keys() and ring.shards["c"].keys() == had - ring.shards["b"].keys()

    # As if both had gone back to snapshots from before the move.
    ring.shards["b"].kill()
    ring.shards["b"].start()
    ring.shards["b"]("MSET", *(word for key in had for word in (key, key)))
    ring.shards["c"]("FLUSHDB")
    ring.shards["a"]("ACL", "SETUSER", "default", "+scan")
    ring.ended()
    ring.check_keys()


def test_a_key_that_the_source_refuses_does_not_fail_the_requests_that_went_with_it(network):
    ring, relay, first, (allowed,) = held_up(network, 1)
    forbidden = next(key for key in (b"other:%d" % n for n in range(99)) if ring.owner(key) == "b")
    ring.shards["a"]("ACL", "SETUSER", "default", "resetkeys", "~key:*", "~treering:*", "~probe:*")
    refused, served = ask_behind(ring, relay, first, [("GET", forbidden), ("SET", allowed, "new")])
    relay.release()
    assert "NOPERM" in refused.read().text
    assert served.read() == "OK"


def test_a_key_that_one_command_names_many_times_moves_once(network):
    ring = Changing(network, 1)
    ring.crawl("ADD", "b", ring.spare("b").address)
    key, = ring.last_to_leave("a", 1)
    assert ring.router("EXISTS", *[key] * 40) == 40
    assert ring.hurry()["moved"] == len(ring.shards["b"].keys())
