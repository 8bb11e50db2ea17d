"""Several workers under concurrent clients."""
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Client, Error, wait_until

pytestmark = pytest.mark.threaded


def test_concurrent_clients_get_their_own_replies_and_no_write_is_lost(network):
    cluster = network.cluster(threads=4, timeout="30s")
    clients, rounds = 12, 100

    def work(number):
        keys, tickets = [f"{number}:{n}" for n in range(6)], []
        with Client(cluster.router.address) as client:
            for turn in range(rounds):
                values = [f"{key}:{turn}".encode() for key in keys]
                *replies, ticket = client.pipeline([
                    ("MSET", *(word for pair in zip(keys, values) for word in pair)), ("MGET", *keys),
                    *(("GET", key) for key in keys), ("DEL", *keys), ("INCR", "tickets")])
                assert replies == ["OK", values, *values, len(keys)]
                tickets.append(ticket)
        return tickets

    with ThreadPoolExecutor(clients) as pool:
        tickets = [ticket for some in pool.map(work, range(clients)) for ticket in some]
    assert sorted(tickets) == list(range(1, clients * rounds + 1))


def test_clients_are_dealt_out_to_all_workers(network):
    cluster = network.cluster(1, relayed=True, threads=4)
    marks = [b"client %d" % n for n in range(8)]
    for mark in marks:
        assert cluster.client()("SET", "k", mark) == "OK"
    lanes = [cluster.relays["a"].link_that_carried(mark) for mark in marks]
    assert len(set(lanes)) == 4 and lanes[:4] == lanes[4:]


def test_a_shard_that_restarts_under_load_disturbs_only_its_own_keys(network):
    cluster = network.cluster(2, threads=4, timeout="30s")
    steady, shaky = cluster.keys_on("a", 8), cluster.keys_on("b", 8)
    done = threading.Event()

    def work(number):
        count = 0
        while not done.is_set():
            count += 1
            with Client(cluster.router.address) as client:
                replies = client.pipeline([("INCR", shaky[number]), ("INCR", steady[number]), ("RING", "STATUS")])
            assert isinstance(replies[0], int) or cluster.blames("b", replies[0]), replies
            assert replies[1] == count and not isinstance(replies[2], Error)

    with ThreadPoolExecutor(8) as pool:
        workers = [pool.submit(work, number) for number in range(8)]
        try:
            for _ in range(3):
                cluster.shards["b"].restart()
                wait_until(lambda: len(cluster.shards["b"].keys()) == 8 or any(worker.done() for worker in workers),
                           "every client reaches the shard again")
        finally:
            done.set()
    for worker in workers:
        worker.result()


def test_a_router_ends_cleanly_with_requests_in_flight_on_every_worker(network):
    cluster = network.cluster(2, relayed=True, threads=4, timeout="2s")
    held, free = cluster.key_on("a"), cluster.key_on("b")
    cluster.relays["a"].hold()
    clients = [cluster.client() for _ in range(4)]
    for client in clients:
        client.send("MGET", held, free)
    wait_until(lambda: cluster.shards["b"].calls("mget") == 4, "the requests are in flight")
    cluster.router.stop()
    for client in clients:
        assert client.read_to_end()[:1] in (b"", b"-")
