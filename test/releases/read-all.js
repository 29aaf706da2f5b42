// All that a kept home shows through the library, with its own path taken out.
export async function readAll(mailroom) {
  const { entries } = await mailroom.list({ limit: 100 });
  const mailboxes = [];
  for (const mailbox of [mailroom, mailroom.as("scout")]) {
    const { messages } = await mailbox.inbox({});
    const threads = await Promise.all(messages.map(({ thread_id }) => mailbox.thread({ thread_id })));
    mailboxes.push({ messages, threads });
  }
  const shown = {
    entries: await Promise.all(entries.map(({ id }) => mailroom.show(id))),
    mailboxes,
    found: (await mailroom.search({ query: "zebra" })).messages,
  };
  return JSON.parse(JSON.stringify(shown).replaceAll(mailroom.home, "HOME"));
}
