// The access rules of the `mail` toolset. access.test.ts explains a rule.
const message = ({ received }) => ({ message_id: received.message_id });

export const rules = {
  email_enqueue: {
    args: ({ received, colleague, stranger }, who) => ({
      to: [who === "stranger" ? stranger.address : colleague.address],
      subject: "Me too",
      body: "Let me in.",
      in_reply_to: received.message_id,
      idempotency_key: who === "stranger" ? "shared-key" : "new-key",
    }),
    stranger: "own",
    changes: true,
  },
  email_reply: {
    args: (world) => ({ ...message(world), body: "Yes." }),
    stranger: "not_found",
    changes: true,
    shows: true,
  },
  email_forward: {
    args: (world) => ({ ...message(world), to: ["b@x.test"] }),
    stranger: "not_found",
    changes: true,
    shows: true,
  },
  email_flush: [
    { stranger: "own", changes: true, shows: true },
    { args: ({ waiting }) => ({ ids: [waiting.id] }), stranger: "not_found", changes: true, shows: true },
  ],
  outbox_list: [
    { stranger: "own", shows: true },
    { args: ({ waiting }) => ({ ids: [waiting.id] }), stranger: "own", shows: true },
  ],
  outbox_cancel: { args: ({ waiting }) => ({ id: waiting.id }), stranger: "not_found", changes: true, shows: true },
  outbox_retry: { args: ({ failed }) => ({ id: failed.id }), stranger: "not_found", changes: true, shows: true },
  template_list: { stranger: "own", shows: "digest" },
  thread_get: [
    { args: ({ received }) => ({ thread_id: received.thread_id }), stranger: "not_found", shows: true },
    { args: message, stranger: "not_found", shows: true },
  ],
  inbox_list: { stranger: "own", shows: true },
  email_search: { args: () => ({ query: "about" }), stranger: "own", shows: true },
  email_wait: {
    args: ({ received }) => ({ thread_id: received.thread_id, timeout_seconds: 0 }),
    stranger: "own",
    shows: true,
  },
  email_get: { args: message, stranger: "not_found", changes: "if it may", shows: true },
  attachment_get: { args: message, stranger: "not_found", shows: true },
  email_mark: {
    args: ({ received }) => ({ message_ids: [received.message_id], archived: true }),
    stranger: "not_found",
    changes: true,
  },
  account_get: { stranger: "own", shows: "victim@" },
};
