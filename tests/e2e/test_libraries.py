"""Client libraries and job queues, unpatched."""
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
            seen = [pipe.execute(), db.mget(keys), set(db.scan_iter(count=7)), db.client_getname(),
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


def test_rq_runs_each_job_once(network):
    jobs = Jobs(network, 40)
    jobs.run_rq(network.cluster(ring={"colocate": ["rq:"]}).router)
    assert jobs.each_ran_once()


@pytest.mark.parametrize("prefix, colocate", [("bull", ["bull:"]), ("{bull}", [])])
def test_bullmq_runs_each_job_once(network, prefix, colocate):
    jobs = Jobs(network, 100)
    jobs.run_bullmq(network.cluster(ring={"colocate": colocate}).router, prefix)
    assert jobs.each_ran_once()
