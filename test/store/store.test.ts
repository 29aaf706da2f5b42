import { expect, onTestFinished, test } from "vitest";
import { loadConfig } from "../../src/config/config.js";
import { openStore } from "../../src/store/store.js";
import { inLedger, makeHome, open } from "../support/home.js";

async function scratchStore() {
  const home = makeHome();
  const store = await openStore(home.root, loadConfig({ home: home.root, env: {}, settings: home.ledger }).database);
  onTestFinished(() => store.close());
  return store;
}

const insert = (tx, id) => tx.insertInto("merged_threads").values({ id, merged_into: "x" }).execute();

test("a write that fails is undone alone, though it shares a commit", async () => {
  const store = await scratchStore();
  const results = await Promise.allSettled([
    store.write((tx) => insert(tx, "a")),
    store.write((tx) => insert(tx, "b").then(() => insert(tx, "a"))),
    store.write((tx) => insert(tx, true)),
    store.write((tx) => insert(tx, "c\0d")),
  ]);
  expect(results.map(({ status }) => status)).toEqual(["fulfilled", "rejected", "rejected", "fulfilled"]);
  expect(await store.db.selectFrom("merged_threads").select("id").execute()).toEqual([{ id: "a" }, { id: "c\uFFFDd" }]);
});

test("a ledger from a newer release is refused", async () => {
  const home = makeHome();
  await (await open(home)).close();
  await inLedger(home, "insert into migrations values (999) returning version");
  await expect(open(home)).rejects.toThrow(/format 999.*Upgrade Mailroom/);
});
