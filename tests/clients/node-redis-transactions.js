// Usage: node node-redis-transactions.js PORT PROTOCOL KEY KEY KEY KEY. Prints, as JSON, what transactions on those
// keys return.
import { createClient, WatchError } from "redis";

const [port, RESP] = process.argv.slice(2, 4).map(Number);
const [a, b, c, d] = process.argv.slice(4);
const redis = await createClient({ socket: { host: "127.0.0.1", port }, RESP }).connect();
const other = await redis.duplicate().connect();
const seen = {};

function nullIfDisturbed(error) {
  if (error instanceof WatchError) return null;
  throw error;
}

seen.multi = await redis
  .multi()
  .set(a, "100")
  .incrBy(b, 5)
  .hSet(c, "name", "x")
  .zAdd(d, { score: 1.5, value: "p" })
  .mGet([a, b])
  .hGetAll(c)
  .zScore(d, "p")
  .exec();

await redis.watch([a, b]);
await other.incr(b);
seen.disturbed = await redis.multi().set(a, "lost").del(d).exec().catch(nullIfDisturbed);

// The client writes all of these before it reads a reply.
seen.together = await Promise.all([
  redis.multi().decr(a).incr(b).exec(),
  redis.get(b),
  redis.multi().decr(a).incr(b).exec(),
]);

async function transfer(client, times) {
  while (times > 0) {
    await client.watch([a, b]);
    const [from, to] = (await client.mGet([a, b])).map(Number);
    if (await client.multi().set(a, `${from - 1}`).set(b, `${to + 1}`).exec().catch(nullIfDisturbed)) --times;
  }
}
await Promise.all([transfer(redis, 20), transfer(other, 20)]);
seen.end = await redis.multi().get(a).get(b).exists([c, d]).exec();
await Promise.all([other.close(), redis.close()]);
console.log(JSON.stringify(seen));
