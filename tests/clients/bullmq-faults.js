// Usage: node bullmq-faults.js PORT COUNT JOURNAL PREFIX. As bullmq.js, for a server that gives errors and drops
// connections. A job runs again if its completion fails, so JOURNAL.faults gets a line of JSON for each such failure.
import { appendFileSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";
import { Queue, Worker } from "bullmq";

const [port, count, journal, prefix] = process.argv.slice(2);
const connection = { host: "127.0.0.1", port: Number(port), retryStrategy: () => 20 };
const queue = new Queue("numbers", { connection, prefix });
const lockDuration = 1000;

async function record(job) {
  const { number } = job.data;
  appendFileSync(journal, `${number}\n`);
  const complete = job.moveToCompleted.bind(job);
  job.moveToCompleted = (...args) =>
    complete(...args).catch((error) => {
      // processedOn is from before the lock was asked for, so a younger lock cannot have expired.
      const lockMayHaveExpired = Date.now() - job.processedOn >= lockDuration;
      const fault = { number, run: job.attemptsStarted, error: error.message, lockMayHaveExpired };
      appendFileSync(`${journal}.faults`, `${JSON.stringify(fault)}\n`);
      throw error;
    });
}

const worker = new Worker("numbers", record, {
  connection,
  prefix,
  concurrency: 4,
  lockDuration,
  stalledInterval: 300,
  maxStalledCount: 1000,
  runRetryDelay: 50,
  drainDelay: 1,
});
for (const part of [queue, worker]) part.on("error", (error) => console.error(error.message));

async function insist(action) {
  for (;;) {
    try {
      return await action();
    } catch (error) {
      console.error(error.message);
      await pause(20);
    }
  }
}

// BullMQ counts it as a failed attempt when the command that completes a job times out.
for (let number = 0; number < Number(count); ++number) {
  await insist(() => queue.add("record", { number }, { jobId: `job-${number}`, attempts: 1000 }));
}
let counts;
do {
  await pause(20);
  counts = Object.entries(await insist(() => queue.getJobCounts())).filter(([, jobs]) => jobs > 0);
} while (counts.some(([state]) => state !== "completed" && state !== "failed"));
console.log(JSON.stringify(Object.fromEntries(counts)));
process.exit();
