import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { HOUR } from "../../src/core/clock.js";
import { makeHome, note } from "../support/home.js";
import { serve } from "../support/processes.js";
import { addAgent, ask, withKey } from "./agents.js";
import { connect, REVISIONS } from "./clients.js";

const LONGEST_RUN_MS = 60_000;

test("200 sends at once, through two processes and every door, admit exactly the quota of 20", {
  timeout: 3 * LONGEST_RUN_MS,
}, async () => {
  const home = makeHome();
  const [ada, bob] = [await addAgent(home, "ada"), await addAgent(home, "bob")];
  const servers = [await serve(home), await serve(home)].map((server) => withKey(server, ada.api_key));
  const doors = [];
  for (const server of servers) {
    doors.push(async (to) => {
      const { status, body } = await ask(server, "POST", "/email/send", { to, subject: "Hi", body_text: "Hi." });
      return status === 200 ? "admitted" : body.error.code.replace("rate_limit_exceeded", "rate_limited");
    });
    for (const revision of REVISIONS) {
      const { call } = await connect(revision, server);
      doors.push((to) =>
        call("email_enqueue", note({ to })).then(
          () => "admitted",
          (error) => JSON.parse(error.message).error.code,
        ),
      );
    }
  }
  // A new hour has a new quota.
  const leftOfHour = HOUR - (Date.now() % HOUR);
  if (leftOfHour < LONGEST_RUN_MS) await sleep(leftOfHour + 100);

  const outcomes = await Promise.all(
    Array.from({ length: 200 }, (_, index) => doors[index % doors.length]([bob.address])),
  );
  expect(outcomes.sort()).toEqual([...Array(20).fill("admitted"), ...Array(180).fill("rate_limited")]);
  expect((await ask(withKey(servers[0], bob.api_key), "GET", "/email/inbox")).body.total).toBe(20);
  const restarted = withKey(await serve(home), ada.api_key);
  expect((await ask(restarted, "GET", "/email/account")).body.rate_limits.hourly).toMatchObject({
    used: 20,
    remaining: 0,
  });
});
