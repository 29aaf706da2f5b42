// The everyday calls on a home of a million messages, beside one of ten thousand.
import assert from "node:assert/strict";
import { COMMON_WORD, homeWith, referenceOf } from "./history.js";
import { inTurns, mail, percentile, timed } from "./rig.js";
import { startMailroom } from "./servers.js";
import { startSink } from "./sink.js";

const WARM_UP = 200;
const CALLS = 1000;

/** Each call is about another part of the history. */
const numberFor = (round, size) => 1 + ((round * 104_729) % size);

async function find(server, query) {
  const { messages } = await server.call("email_search", { query });
  assert.equal(messages.length, 1);
  return messages[0];
}

/** Each gives the work to time. */
const KINDS = {
  "`outbox_list`": (server) => async () => assert.equal((await server.call("outbox_list")).entries.length, 20),
  "`inbox_list`": (server) => async () => assert.equal((await server.call("inbox_list")).messages.length, 20),
  "a search for a rare word": (server, number) => () => find(server, referenceOf(number)),
  "a search for a rare and a common word": (server, number) => () =>
    find(server, `${COMMON_WORD} ${referenceOf(number)}`),
  async "`thread_get`"(server, number) {
    const { thread_id } = await find(server, referenceOf(number));
    return async () => assert.equal((await server.call("thread_get", { thread_id })).messages.length, 4);
  },
  "`email_enqueue`": (server, number) => () => server.call("email_enqueue", mail(number)),
};

export async function largeHome(sizes = { ours: 1_000_000, theirs: 10_000 }) {
  const sink = await startSink();
  const homes = [];
  for (const [name, size] of Object.entries(sizes))
    homes.push({ name, size, server: await startMailroom(await homeWith(size), sink.port) });
  const rows = [];
  for (const [kind, prepare] of Object.entries(KINDS)) {
    const sampler =
      ({ server, size }) =>
      async (round) =>
        timed(await prepare(server, numberFor(round, size)));
    const samples = await inTurns(WARM_UP + CALLS, Object.fromEntries(homes.map((one) => [one.name, sampler(one)])));
    const [ours, theirs] = [samples.ours, samples.theirs].map((all) => percentile(all.slice(WARM_UP), 0.95));
    rows.push({ measure: `p95 ms of ${kind}, at 1,000,000 messages`, ours, theirs, beside: "10,000", atMost: 2 });
  }
  for (const { server } of homes) await server.stop();
  await sink.stop();
  return rows;
}
