// Usage: node bullmq.js PORT COUNT JOURNAL PREFIX. Runs jobs 0 to COUNT - 1, each of which appends its number to the
// journal, and prints the queue's counts as JSON. Every tenth job is delayed, and every seventh has a priority.
import { appendFileSync } from "node:fs";
import { Queue, QueueEvents, Worker } from "bullmq";

const [port, count, journal, prefix] = process.argv.slice(2);
const options = { connection: { host: "127.0.0.1", port: Number(port) }, prefix };
const queue = new Queue("numbers", { ...options, streams: { events: { maxLen: 10 * Number(count) } } });
const events = new QueueEvents("numbers", { ...options, lastEventId: "0" });
const worker = new Worker("numbers", async (job) => appendFileSync(journal, `${job.data.number}\n`), {
  ...options,
  concurrency: 4,
});

const finished = new Promise((resolve, reject) => {
  let left = Number(count);
  events.on("completed", () => --left === 0 && resolve());
  events.on("failed", ({ failedReason }) => reject(new Error(failedReason)));
  for (const part of [queue, events, worker]) part.on("error", reject);
});
for (let number = 0; number < Number(count); ++number) {
  await queue.add("record", { number }, { delay: number % 10 ? 0 : 20, priority: number % 7 ? 0 : 1 });
}
await finished;
const counts = await queue.getJobCounts();
await Promise.all([worker.close(), events.close(), queue.close()]);
console.log(JSON.stringify(Object.fromEntries(Object.entries(counts).filter(([, jobs]) => jobs > 0))));
