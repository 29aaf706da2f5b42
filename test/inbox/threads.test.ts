import { expect, test } from "vitest";
import { makeHome, note, open, send } from "../support/home.js";

test("a reply given only its parent's id gets In-Reply-To and the whole chain", async () => {
  const home = makeHome();
  const mailroom = await open(home);
  const first = await send(mailroom, { in_reply_to: "outside@x.test" });
  const second = await send(mailroom, { in_reply_to: first.message_id });
  const third = await send(mailroom, { in_reply_to: second.message_id.slice(1, -1) });
  expect((await home.captured()).at(-1)).toMatchObject({
    inReplyTo: second.message_id,
    references: `<outside@x.test> ${first.message_id} ${second.message_id}`,
  });
  const { messages } = await mailroom.thread({ message_id: "<outside@x.test>" });
  expect(messages.map(({ message_id }) => message_id)).toEqual(
    [first, second, third].map(({ message_id }) => message_id),
  );
});

test("a subject joins nothing; References do, and both old thread ids keep resolving", async () => {
  const mailroom = await open(makeHome());
  const [a, b] = [await mailroom.enqueue(note()), await mailroom.enqueue(note())];
  expect(a.thread_id).not.toBe(b.thread_id);
  await mailroom.enqueue(note({ references: [`${a.message_id} ${b.message_id}`] }));
  for (const { thread_id } of [a, b]) expect((await mailroom.thread({ thread_id })).messages).toHaveLength(3);
});
