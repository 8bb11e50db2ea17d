"""Client libraries and job queues, unpatched."""
import json

import pytest
import redis

from harness.programs import Jobs, node


def test_redis_py_sees_what_it_sees_in_one_redis(cluster, reference):
    keys = [f"key:{n}" for n in range(40)]

    def move_one(pipe):
        balance = int(pipe.get("{bank}:a") or 10)
        pipe.multi()
        pipe.set("{bank}:a", balance - 1).incr("{bank}:b")

    def application(server):
        with redis.Redis("127.0.0.1", server.port, db=2, client_name="app", socket_timeout=30) as db:
            pipe = db.pipeline(transaction=False)
            length = db.register_script("return redis.call('STRLEN', KEYS[1])")
            for key in keys:
                length([key], client=pipe.set(key, key))
            seen = [pipe.execute(), db.mget(keys), sorted(db.scan_iter(count=7)), db.client_getname(),
                    db.transaction(move_one, "{bank}:a"), db.info()["db2"]["keys"], db.info()["redis_version"],
                    db.rpush("jobs", "x"), db.blpop("jobs"), db.config_get("maxmemory-policy")]
            with db.lock("lock", timeout=30):
                seen.append(db.lock("lock").acquire(blocking=False))
            with db.pubsub() as subscriber:
                subscriber.subscribe("news")
                return seen + [subscriber.get_message(timeout=30), db.publish("news", "hello"),
                               subscriber.get_message(timeout=30), db.exists("lock")]

    assert application(cluster.router) == application(reference)


@pytest.mark.parametrize("program", ["ioredis.js", "node-redis.js 2", "node-redis.js 3"])
def test_a_node_client_sees_what_it_sees_in_one_redis(cluster, reference, program):
    script, *args = program.split()
    assert node(script, cluster.router.port, *args) == node(script, reference.port, *args)


@pytest.mark.parametrize("prefix, colocate", [("bull", ["bull:"]), ("{bull}", [])])
def test_a_colocate_line_or_a_hash_tag_keeps_a_job_queue_on_one_shard(network, prefix, colocate):
    cluster, jobs = network.cluster(4, ring={"colocate": colocate}), Jobs(network, 100)
    jobs.run_bullmq(cluster.router, prefix)
    assert jobs.each_ran_once()
    assert len([shard for shard in cluster.shards.values() if shard.keys()]) == 1


TIMEOUT = "ERR shard a (127.0.0.1:1) timed out: no reply within 700 ms"
NO_LOCK = "Missing lock for job job-1. moveToFinished"


@pytest.mark.parametrize("ran, faults, unexplained", [
    pytest.param("0 1 1", [(1, 1, TIMEOUT, False)], [], id="timeout"),
    pytest.param("0 1 1", [(1, 1, NO_LOCK, True)], [], id="expired lock"),
    pytest.param("0", [(1, 1, TIMEOUT, False)], [1], id="lost job"),
    pytest.param("0 1 1", [], [1], id="no fault"),
    pytest.param("0 1 1", [(0, 1, TIMEOUT, False)], [1], id="another job's fault"),
    pytest.param("0 1 1 1", [(1, 1, TIMEOUT, False)] * 2, [1], id="one run hit, two repeats"),
    pytest.param("0 1 1", [(1, 1, NO_LOCK, False)], [1], id="lost lock"),
    pytest.param("0 1 1", [(1, 1, "ERR unknown command", True)], [1], id="another error"),
])
def test_only_a_fault_that_hit_a_job_explains_its_repeat(network, ran, faults, unexplained):
    jobs, names = Jobs(network, 2), ("number", "run", "error", "lockMayHaveExpired")
    jobs.journal.write_text(ran)
    jobs.faults.write_text("\n".join(json.dumps(dict(zip(names, fault))) for fault in faults))
    assert list(jobs.unexplained()) == unexplained
