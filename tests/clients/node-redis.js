// Usage: node node-redis.js PORT PROTOCOL. Prints, as JSON, what an application sees.
import { createClient } from "redis";

const [port, RESP] = process.argv.slice(2).map(Number);
const redis = await createClient({ socket: { host: "127.0.0.1", port }, RESP, database: 2, name: "app" }).connect();
const other = await redis.duplicate().connect();
const keys = Array.from({ length: 40 }, (_, n) => `key:${n}`);
const seen = {};

seen.name = await redis.clientGetName();
seen.pipeline = await Promise.all(keys.map((key) => redis.set(key, key)));
seen.mget = await redis.mGet(keys);
const scanned = [];
for await (const page of redis.scanIterator({ COUNT: 7 })) scanned.push(...page);
seen.scan = scanned.sort();
await redis.watch("{user}:visits");
seen.multi = await redis.multi().incr("{user}:visits").hSet("{user}:profile", "name", "x").exec();
seen.hash = await redis.hGetAll("{user}:profile");
await Promise.all(keys.map((key, score) => redis.zAdd(`z:${key}`, { score, value: "member" })));
seen.union = await redis.zUnionWithScores(keys.map((key) => `z:${key}`));

const sha = await redis.scriptLoad("return redis.call('STRLEN', KEYS[1])");
seen.script = await Promise.all(keys.map((key) => redis.evalSha(sha, { keys: [key] })));
[seen.blpop] = await Promise.all([other.blPop("jobs", 0), redis.rPush("jobs", "first")]);

let deliver;
const message = new Promise((resolve) => (deliver = resolve));
await other.subscribe("news", (text, channel) => deliver([channel, text]));
seen.receivers = await redis.publish("news", "hello");
seen.message = await message;
await other.unsubscribe("news");
seen.after = await other.get(keys[0]);
await Promise.all([other.close(), redis.close()]);
console.log(JSON.stringify(seen));
