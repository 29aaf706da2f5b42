import fs from "fs-extra";
import { expect, test } from "vitest";
import { makeHome, note, open, send } from "../support/home.js";
import { serve } from "../support/processes.js";

test("/readyz needs no key, and says only whether the ledger and the outbox are usable", async () => {
  const home = makeHome();
  const { url } = await serve(home);
  const ask = () => fetch(new URL("/readyz", url)).then(async (response) => [response.status, await response.json()]);
  expect(await ask()).toEqual([200, { status: "ready", ledger: true, outbox: true }]);
  fs.renameSync(home.path("outbox"), home.path("away"));
  home.write("outbox", "a file");
  expect(await ask()).toEqual([503, { status: "unready", ledger: true, outbox: false }]);
  fs.renameSync(home.path("data"), home.path("gone"));
  expect(await ask()).toEqual([503, { status: "unready", ledger: false, outbox: false }]);
});

test("/metrics needs the key, counts another process's mail, and names no address", async () => {
  const home = makeHome();
  const { url, headers } = await serve(home);
  const other = await open(home);
  await send(other);
  await other.enqueue(note({ send_at: "2999-01-01T00:00:00Z" }));
  expect((await fetch(new URL("/metrics", url))).status).toBe(401);
  const response = await fetch(new URL("/metrics", url), { headers });
  const text = await response.text();
  expect(response.headers.get("content-type")).toContain("version=0.0.4");
  expect(text.split("\n")).toEqual(
    expect.arrayContaining([
      'mailroom_entries{status="captured"} 1',
      'mailroom_entries{status="pending"} 1',
      "mailroom_overdue_seconds 0",
      "mailroom_messages 2",
    ]),
  );
  expect(text).not.toMatch(/@|NaN/);
});
