import { expect, test } from "vitest";
import { makeHome, note } from "../support/home.js";
import { overStdio } from "../support/processes.js";

async function pagesOf(agent, name, args) {
  const pages = [];
  do pages.push(await agent.call(name, { ...args, cursor: pages.at(-1)?.next_cursor }));
  while (pages.at(-1).next_cursor);
  for (const page of pages) expect(Buffer.byteLength(JSON.stringify(page))).toBeLessThanOrEqual(40_000);
  return pages;
}

test("a long list comes in pages of at most 40 KB, newest first, each entry once", async () => {
  const agent = await overStdio(makeHome(), { dispatch: "manual" });
  const ids = [];
  for (let index = 0; index < 70; index++)
    ids.unshift((await agent.call("email_enqueue", note({ subject: "会".repeat(400) }))).id);
  const pages = await pagesOf(agent, "outbox_list", { limit: 100 });
  expect(pages.length).toBeGreaterThan(1);
  expect(pages.flatMap(({ entries }) => entries.map(({ id }) => id))).toEqual(ids);

  const flush = await agent.call("email_flush");
  expect(Buffer.byteLength(JSON.stringify(flush))).toBeLessThanOrEqual(40_000);
  expect([flush.counts.captured, flush.entries.length + flush.omitted]).toEqual([70, 70]);
});

test("a 200 KB message is read in pages that join up to the whole", async () => {
  const agent = await overStdio(makeHome());
  const body = '🎉 "quoted" line\n'.repeat(11_000);
  const first = await agent.call("email_enqueue", note({ body }));
  await agent.call("email_enqueue", note({ body: "After.", in_reply_to: first.message_id }));
  const messages = (await pagesOf(agent, "thread_get", { thread_id: first.thread_id })).flatMap(
    (page) => page.messages,
  );
  expect(messages.map(({ body_text }) => body_text).join("")).toBe(`${body}After.`);
});

test("a dry run of a huge mail is cut to the limit, and says so", async () => {
  const agent = await overStdio(makeHome());
  const result = await agent.call("email_enqueue", note({ body: "word ".repeat(50_000), dry_run: true }));
  expect(Buffer.byteLength(JSON.stringify(result))).toBeLessThanOrEqual(40_000);
  expect(result.mail.text).toMatch(/^word word.*\[cut\]$/s);
});
