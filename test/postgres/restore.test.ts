import { expect, test } from "vitest";
import { succeed } from "../support/commands.js";
import { makeHome, note, open } from "../support/home.js";
import { program } from "../support/postgres.js";
import { run } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";
import { makeNodes, ownServer } from "./rig.js";

test("backup points to pg_dump, and a database restored from that sends nothing a second time", async () => {
  const [server, smtp] = [await ownServer(), await startSmtp()];
  const [[admitting, sending], settings] = [makeNodes(2, server.url), { smtp_url: smtp.url, dispatch: "manual" }];
  const first = await open(admitting, settings);
  await first.enqueue(note({ subject: "Zebra" }));
  await first.close();
  const dump = sending.path("mail.dump");
  expect(await run(admitting, ["backup", dump])).toMatchObject({ code: 1, stderr: expect.stringContaining("pg_dump") });
  await succeed(program("pg_dump"), ["--format=custom", `--file=${dump}`, server.url]);
  await run(sending, ["flush"], settings);
  expect(smtp.subjects()).toEqual(["Zebra"]);

  const restored = { ...settings, database_url: await server.createDatabase("restored") };
  await succeed(program("pg_restore"), [
    "--no-owner",
    "--single-transaction",
    `--dbname=${restored.database_url}`,
    dump,
  ]);
  expect((await run(admitting, ["doctor"], restored)).stdout).toContain("It is a restored copy");
  const again = await open(admitting, restored);
  await again.flush();
  expect((await again.list()).entries).toMatchObject([{ status: "held", reason: expect.stringContaining("restored") }]);
  expect((await again.search({ query: "zebra" })).messages).toHaveLength(1);
  await run(sending, ["restored", "drop"], restored);
  expect((await run(sending, ["restored", "--json"], restored)).json().undecided).toBe(false);
  expect([(await again.list()).entries[0].status, smtp.subjects()]).toEqual(["uncertain", ["Zebra"]]);
});

test("the operator can begin the same hold, for a database that went back in time by other means", async () => {
  const home = makeHome();
  const mailroom = await open(home, { dispatch: "manual" });
  await mailroom.enqueue(note());
  expect((await run(home, ["restored", "hold", "--json"])).json()).toMatchObject({
    undecided: true,
    counts: { held: 1 },
  });
  await run(home, ["restored", "release"]);
  expect((await mailroom.flush()).counts.captured).toBe(1);
});
