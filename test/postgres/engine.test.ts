import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "kysely";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { lockDueMail } from "../../src/store/leases.js";
import { ask } from "../http/agents.js";
import { gate } from "../support/gate.js";
import { eventually, inLedger, makeHome, newDatabaseUrl, note, open } from "../support/home.js";
import { query } from "../support/postgres.js";
import { overHttp, serve } from "../support/processes.js";
import { makeNodes, ownServer, startNetwork, storeOf } from "./rig.js";

const insert = (tx, id) => tx.insertInto("merged_threads").values({ id, merged_into: "x" }).execute();
const idsIn = async (db) =>
  (await db.selectFrom("merged_threads").select("id").orderBy("id").execute()).map(({ id }) => id);

test("nodes that start at once on an empty database make one ledger", async () => {
  const homes = makeNodes(3);
  await Promise.all([...homes, homes[0]].map(storeOf));
  const members = homes.map((home) => home.json("data/node.json"));
  expect(new Set(members.map(({ ledger }) => ledger)).size).toBe(1);
  expect(new Set(members.map(({ node }) => node)).size).toBe(3);
});

test("writes on different nodes never overlap", async () => {
  const stores = await Promise.all(makeNodes(3).map(storeOf));
  const addNext = async (tx) => insert(tx, String((await idsIn(tx)).length));
  await Promise.all(
    stores.map(async (store) => {
      for (let count = 0; count < 30; count++) await store.write(addNext);
    }),
  );
  expect(await idsIn(stores[0].db)).toHaveLength(90);
});

test("two claimers run beside each other and skip each other's rows, while an ordinary write waits", async () => {
  const homes = makeNodes(3);
  const mailroom = await open(homes[0], { dispatch: "manual" });
  for (const subject of ["one", "two"]) await mailroom.enqueue(note({ subject }));
  const [first, second, third] = await Promise.all(homes.map(storeOf));
  const claim = async (tx) => (await lockDueMail(tx, "capture", { dueBy: first.clock.now() + 1000 }))?.id;
  const [claimed, finish, order] = [gate(), gate(), []];
  const holding = first.write(
    async (tx) => {
      claimed.open(await claim(tx));
      await finish.opened;
      order.push("claim");
    },
    { claiming: true },
  );
  expect([await claimed.opened, await second.write(claim, { claiming: true })]).toEqual([1, 2]);

  const writing = third.write(async () => order.push("write"));
  await eventually(() =>
    inLedger(homes[0], "select from pg_locks where locktype = 'advisory' and not granted"),
  ).not.toEqual([]);
  finish.open();
  await Promise.all([holding, writing]);
  expect(order).toEqual(["claim", "write"]);
});

test("a change that catches a failed statement is undone, and its neighbours are not", async () => {
  const store = await storeOf(makeHome());
  const results = await Promise.allSettled([
    store.write((tx) => insert(tx, "a")),
    store.write((tx) => insert(tx, "b").then(() => insert(tx, "a").catch(() => "caught"))),
    store.write((tx) => insert(tx, "c")),
  ]);
  expect(results.map(({ status }) => status)).toEqual(["fulfilled", "rejected", "fulfilled"]);
  expect(await idsIn(store.db)).toEqual(["a", "c"]);
});

test("text sorts and folds as in SQLite, and the values that SQLite takes are taken", async () => {
  const results = [];
  for (const store of [await storeOf(makeHome()), await storeOf(makeHome(null))]) {
    for (const id of ["b", "B", "a-b", "ab", "Ü", "_", "\ud800", "😀", "x\0"])
      await store.write((tx) => insert(tx, id));
    const ids = store.db.selectFrom("merged_threads").select(sql`lower(id)`.as("id")).orderBy("merged_threads.id");
    const agents = store.db
      .selectFrom("agents")
      .select(({ fn }) => [fn.countAll().as("count"), fn.sum("total_sent").as("sum")]);
    results.push([
      await ids.execute(),
      await ids.where("id", "in", []).execute(),
      await ids.where("id", "not in", []).execute(),
      await agents.where("created_at", ">", -0.5).where("created_at", "<", 1e30).execute(),
    ]);
  }
  expect(results[0]).toEqual(results[1]);
  expect(results[0][3]).toEqual([{ count: 1, sum: 0 }]);
});

test("a node that hangs inside a write loses its lock, and is told that nothing was stored", async () => {
  const [hung, other] = await Promise.all(makeNodes(2).map(storeOf));
  const [inside, resume] = [gate(), gate()];
  const hanging = hung.write((tx) =>
    insert(tx, "hung")
      .then(inside.open)
      .then(() => resume.opened),
  );
  await inside.opened;
  await other.write((tx) => insert(tx, "other"));
  resume.open();
  await expect(hanging).rejects.toMatchObject({ code: "storage_error", retryable: true });
  await hung.write((tx) => insert(tx, "again"));
  expect(await idsIn(other.db)).toEqual(["again", "other"]);
});

describe("a commit on a connection that breaks", () => {
  async function behindNetwork() {
    const network = await startNetwork(newDatabaseUrl());
    return { network, home: makeHome(network.url) };
  }

  /** Lets the half minute pass for which a node tries to ask. */
  async function giveUpAfterCut(network) {
    await eventually(() => network.state.cuts).toBe(1);
    const real = performance.now.bind(performance);
    let ahead = 0;
    const now = vi.spyOn(performance, "now").mockImplementation(() => real() + ahead);
    onTestFinished(() => now.mockRestore());
    // The node tries again several times in each second.
    for (; ahead < 120_000; ahead += 10_000) await sleep(100);
  }

  test("succeeds when only its answer was lost", async () => {
    const { network, home } = await behindNetwork();
    const store = await storeOf(home);
    network.cutNextCommit("answer");
    expect(await store.write((tx) => insert(tx, "a").then(() => "done"))).toBe("done");
    expect([network.state.cuts, await idsIn(store.db)]).toEqual([1, ["a"]]);
  });

  test("fails when it never arrived", async () => {
    const { network, home } = await behindNetwork();
    const store = await storeOf(home);
    network.cutNextCommit("request");
    await expect(store.write((tx) => insert(tx, "a"))).rejects.toMatchObject({
      code: "storage_error",
      retryable: true,
    });
    expect([network.state.cuts, await idsIn(store.db)]).toEqual([1, []]);
  });

  test("is called doubtful when nobody can be asked, and its mail then goes once", async () => {
    const { network, home } = await behindNetwork();
    const mailroom = await open(home, { dispatch: "manual" });
    const fields = note({ idempotency_key: "once" });
    network.cutNextCommit("answer", { stayDown: true });
    const [answer] = await Promise.all([mailroom.enqueue(fields).catch((error) => error), giveUpAfterCut(network)]);
    expect(answer).toMatchObject({
      message: expect.stringContaining("may or may not have been stored"),
      retryable: false,
    });
    await expect(mailroom.list()).rejects.toMatchObject({
      message: expect.stringContaining("cannot be reached"),
      retryable: true,
    });
    network.mend();
    expect(await mailroom.enqueue(fields)).toMatchObject({ duplicate: true, status: "pending" });
    await mailroom.flush();
    expect([(await mailroom.list()).entries.map(({ status }) => status), home.files("captured").length]).toEqual([
      ["captured"],
      1,
    ]);
  });

  test("leaves no mail stuck when it was a claim", async () => {
    const { network, home } = await behindNetwork();
    const mailroom = await open(home, { dispatch: "manual", lease_seconds: 1 });
    await mailroom.enqueue(note());
    network.cutNextCommit("answer", { stayDown: true });
    await Promise.allSettled([mailroom.flush(), giveUpAfterCut(network)]);
    network.mend();
    await eventually(() => home.read("logs/mailroom.log")).toContain("may or may not have been stored");
    expect((await mailroom.list()).entries).toMatchObject([{ attempts: 1 }]);
    const { entries } = await mailroom.list();
    await eventually(() => mailroom.flush({ ids: [entries[0].id] }).then(() => home.files("captured"))).toHaveLength(1);
  });
});

test("a node outlives a long outage, says so meanwhile, and then reads what was dropped", async () => {
  const network = await startNetwork(newDatabaseUrl());
  const home = makeHome(network.url);
  const server = await serve(home, { toolsets: "all", rescan_seconds: 1, keep_messages_days: 1 });
  const agent = await overHttp(server);
  await agent.client.subscribeResource({ uri: "mailroom://inbox" });
  await agent.call("email_enqueue", note({ send_at: new Date(Date.now() + 3000).toISOString() }));
  network.cut();
  home.drop("meanwhile.json", note());
  const refusal = await ask(server, "GET", "/email/inbox");
  expect(refusal).toMatchObject({ status: 503, body: { error: { code: "storage_error", retryable: true } } });
  expect((await ask(server, "GET", "/readyz")).status).toBe(503);
  await eventually(() => home.read("logs/mailroom.log")).toContain("The outbox could not be read");
  network.mend();
  await eventually(() => home.files("captured")).toHaveLength(2);
  expect((await agent.call("outbox_list")).entries).toHaveLength(2);
});

test("through a restart of either kind, callers wait, and notices flow again", async () => {
  // With fsync, recovery syncs every file, which on a slow disk takes longer than callers wait.
  const server = await ownServer({ settings: { fsync: "off", synchronous_commit: "off", wal_writer_delay: "10s" } });
  const [first, second] = await Promise.all(makeNodes(2, server.url).map(storeOf));
  let raised = 0;
  second.changes.listen(() => raised++);
  const listeners = () =>
    query(server.adminUrl, "select from pg_stat_activity where query ~ 'pg_notify[(]'  and pid != pg_backend_pid()");
  for (const how of ["immediate", "fast"]) {
    await first.write((tx) => insert(tx, `before ${how}`));
    await server.stop(how);
    raised = 0;
    const during = Promise.all([first.write((tx) => insert(tx, `during ${how}`)), idsIn(second.db)]);
    await server.start();
    expect((await during)[1]).toContain(`before ${how}`);
    await eventually(listeners).toHaveLength(2);
    expect(raised, "what was announced meanwhile may have been missed").toBeGreaterThan(0);
    const heard = [];
    const stop = second.peers.listen((text) => heard.push(text));
    first.peers.tell(how);
    await eventually(() => heard).toEqual([how]);
    stop();
  }
  expect(await idsIn(second.db)).toHaveLength(4);
});
