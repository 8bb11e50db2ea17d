// Usage: node ioredis.js PORT. Prints, as JSON, what an application sees.
import { once } from "node:events";
import Redis from "ioredis";

const redis = new Redis({ host: "127.0.0.1", port: Number(process.argv[2]), db: 2, connectionName: "app" });
const other = redis.duplicate();
const keys = Array.from({ length: 40 }, (_, n) => `key:${n}`);
const seen = {};

seen.name = await redis.client("GETNAME");
seen.pipeline = await redis.pipeline(keys.map((key) => ["set", key, key])).exec();
seen.mget = await redis.mget(keys);
seen.scan = (await redis.scanStream({ count: 7 }).toArray()).flat().sort();
await redis.watch("{user}:visits");
seen.multi = await redis.multi().incr("{user}:visits").hset("{user}:profile", "name", "x").exec();

redis.defineCommand("lengthOf", { numberOfKeys: 1, lua: "return redis.call('STRLEN', KEYS[1])" });
seen.script = await Promise.all(keys.map((key) => redis.lengthOf(key)));
[seen.blpop] = await Promise.all([other.blpop("jobs", 0), redis.rpush("jobs", "first")]);

await other.psubscribe("news.*");
[seen.message, seen.receivers] = await Promise.all([once(other, "pmessage"), redis.publish("news.today", "hello")]);
seen.quit = [await other.quit(), await redis.quit()];
console.log(JSON.stringify(seen));
