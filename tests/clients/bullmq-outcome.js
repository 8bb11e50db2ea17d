// Usage: node bullmq-outcome.js PORT JOURNAL METHOD PREFIX:QUEUE PREFIX:QUEUE. Adds the jobs "parent:N" to the first
// queue and "child:N" to the second, for N from 0 to 9, and runs them. Each appends its name to the journal. METHOD is
// add or addBulk for independent jobs, and flow or flowBulk to have each parent wait for its child.
//
// Prints, as JSON, the keys of the jobs that BullMQ accepted, the results of those that it completed, and the first
// error that it reported. It stops at that error, or when no job has completed for 20 seconds.
import { appendFileSync } from "node:fs";
import { FlowProducer, Queue, Worker } from "bullmq";

const [port, journal, method, ...places] = process.argv.slice(2);
const connection = { host: "127.0.0.1", port: Number(port) };
const [parents, children] = places.map((place) => place.split(":")).map(([prefix, name]) => ({ prefix, name }));
const numbers = Array.from({ length: 10 }, (_, n) => n);
const outcome = { accepted: [], results: {}, error: null };

function finish(error) {
  outcome.error = error?.message ?? null;
  console.log(JSON.stringify(outcome));
  process.exit();
}

const accept = (job) => outcome.accepted.push(`${job.queueQualifiedName}:${job.id}`);

async function addJobs({ prefix, name }, role) {
  const queue = new Queue(name, { connection, prefix }).on("error", finish);
  const jobs = numbers.map((n) => ({
    name: `${role}:${n}`,
    data: { n },
    opts: { delay: n === 8 ? 20 : 0, priority: n === 9 ? 1 : 0 },
  }));
  if (method === "addBulk") (await queue.addBulk(jobs)).forEach(accept);
  else for (const job of jobs) accept(await queue.add(job.name, job.data, job.opts));
}

async function addFlows() {
  const producer = new FlowProducer({ connection }).on("error", finish);
  const node = ({ prefix, name }, role, n) => ({ name: `${role}:${n}`, data: { n }, queueName: name, prefix });
  const flows = numbers.map((n) => ({ ...node(parents, "parent", n), children: [node(children, "child", n)] }));
  const acceptTree = (tree) => [tree, ...tree.children].forEach(({ job }) => accept(job));
  if (method === "flowBulk") (await producer.addBulk(flows)).forEach(acceptTree);
  else for (const flow of flows) acceptTree(await producer.add(flow));
}

async function run(job) {
  appendFileSync(journal, `${job.name}\n`);
  return Object.values(await job.getChildrenValues()).reduce((sum, value) => sum + value, job.data.n);
}

try {
  if (method.startsWith("flow")) {
    await addFlows();
  } else {
    await addJobs(parents, "parent");
    await addJobs(children, "child");
  }
} catch (error) {
  finish(error);
}

const patience = setTimeout(finish, 20_000);
for (const { prefix, name } of [parents, children]) {
  new Worker(name, run, { connection, prefix, concurrency: 2 })
    .on("error", finish)
    .on("failed", (_, error) => finish(error))
    .on("completed", (job, result) => {
      outcome.results[job.name] = result;
      if (Object.keys(outcome.results).length === 2 * numbers.length) finish();
      patience.refresh();
    });
}
