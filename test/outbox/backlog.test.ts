import fs from "fs-extra";
import { expect, test } from "vitest";
import { makeHome, note, open } from "../support/home.js";

test("a backlog of several pages is admitted in order, and a later start sees each deletion and edit", async () => {
  const home = makeHome();
  const numbers = Array.from({ length: 1100 }, (_, n) => n);
  const entry = (subject) => note({ subject, send_at: "2099-01-01T00:00:00Z" });
  for (const n of numbers) home.drop(`${n}.json`, entry(String(n)));
  const subjects = async (mailroom, status) => {
    const first = await mailroom.list({ status, limit: 1000 });
    const rest = first.next_cursor ? await mailroom.list({ status, limit: 1000, cursor: first.next_cursor }) : {};
    return [...first.entries, ...(rest.entries ?? [])].map(({ subject }) => subject).reverse();
  };
  const first = await open(home);
  await first.flush({ timeout_seconds: 50 });
  expect(await subjects(first, "pending")).toEqual(numbers.map(String));
  await first.close();

  // By name, these are on the first, the second and the last page.
  for (const n of [0, 500, 999]) fs.removeSync(home.path(`outbox/${n}.json`));
  home.drop("998.json", entry("edited"));
  const second = await open(home);
  await second.flush({ timeout_seconds: 50 });
  expect(await subjects(second, "cancelled")).toEqual(["0", "500", "998", "999"]);
  expect((await subjects(second, "pending")).slice(-2)).toEqual(["1099", "edited"]);
});
