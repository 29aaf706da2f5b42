import fc from "fast-check";
import { expect, test } from "vitest";
import { makeHome } from "../support/home.js";
import { openReceiving } from "../support/mail.js";

test("the unread count is the length of the unread list after any marks", async () => {
  const mailroom = await openReceiving(makeHome());
  for (const subject of ["a", "b", "c", "d"]) await mailroom.receive({ subject });
  const ids = (await mailroom.inbox()).messages.map(({ message_id }) => message_id);
  const marks = fc.record({ name: fc.constantFrom("read", "archived", "starred"), value: fc.boolean() });
  const counts = new Set();
  const property = fc.asyncProperty(fc.subarray(ids, { minLength: 1 }), marks, async (some, { name, value }) => {
    await mailroom.mark(some, { [name]: value });
    const { messages, unread_count } = await mailroom.inbox({ unread_only: true });
    expect(unread_count).toBe(messages.length);
    counts.add(unread_count);
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
  expect(counts.size).toBeGreaterThan(3);
});
