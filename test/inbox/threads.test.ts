import fc from "fast-check";
import { expect, test } from "vitest";
import { makeHome, note, open, send } from "../support/home.js";
import { openReceiving } from "../support/mail.js";

const subjectsOf = (thread) => thread.messages.map(({ subject }) => subject);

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

test("a thread shows both directions, and a reply follows its parent even when its sender's clock is wrong", async () => {
  const mailroom = await openReceiving(makeHome());
  const question = await send(mailroom, { subject: "Q" });
  const answer = await mailroom.receive({ subject: "A", inReplyTo: question.message_id, date: new Date(0) });
  await mailroom.reply({ message_id: answer.message_id, body: "Thanks" });
  const { messages } = await mailroom.thread({ thread_id: question.thread_id });
  expect(messages.map(({ subject, direction }) => `${direction} ${subject}`)).toEqual([
    "outbound Q",
    "inbound A",
    "outbound Re: A",
  ]);
});

// Each mail has an earlier one as parent or none, may be lost, and names its whole chain or only its parent.
const forests = fc.array(fc.record({ parent: fc.option(fc.nat()), lost: fc.nat(3), terse: fc.boolean() }), {
  minLength: 2,
  maxLength: 7,
});
const arrivals = forests.chain((forest) =>
  fc.tuple(fc.constant(forest), fc.shuffledSubarray([...forest.keys()], { minLength: forest.length })),
);

test("threads come out the same in any order of arrival, and every thread id given out keeps resolving", {
  timeout: 180_000,
}, async () => {
  const mailroom = await openReceiving(makeHome());
  let round = 0;
  async function threadsAfter(forest, order) {
    const tag = round++;
    const idOf = (index) => `<${index}.${tag}@x.test>`;
    const chainOf = (index) => {
      const parent = index > 0 && forest[index].parent !== null ? forest[index].parent % index : undefined;
      return parent === undefined ? [] : [...chainOf(parent), idOf(parent)];
    };
    const given = [];
    for (const index of order.filter((one) => forest[one].lost > 0)) {
      const chain = chainOf(index);
      const links = { inReplyTo: chain.at(-1), references: forest[index].terse ? undefined : chain };
      const mail = await mailroom.receive({
        ...links,
        messageId: idOf(index),
        subject: `m${index}`,
        date: new Date(1e12 + index * 1000),
      });
      given.push([index, mail.thread_id]);
    }
    const threads = {};
    for (const [index, thread_id] of given) {
      threads[index] = subjectsOf(await mailroom.thread({ thread_id }));
      expect(threads[index]).toContain(`m${index}`);
    }
    return threads;
  }
  await fc.assert(
    fc.asyncProperty(arrivals, async ([forest, order]) => {
      expect(await threadsAfter(forest, order)).toEqual(await threadsAfter(forest, [...forest.keys()]));
    }),
    { seed: 5, numRuns: 40 },
  );
});
