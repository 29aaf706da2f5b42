// The access rules of resources and their templates. `args` gives the URI.
import { SECRET } from "./world.js";

export const rules = {
  "mailroom://inbox": { args: () => "mailroom://inbox", stranger: "own", shows: true },
  "mailroom://outbox": { args: () => "mailroom://outbox", stranger: "own", shows: true },
  "mailroom://thread/{thread_id}": {
    args: ({ received }) => `mailroom://thread/${received.thread_id}`,
    stranger: "not_found",
    shows: true,
  },
  "mailroom://attachment/{message_id}/{index}": {
    args: ({ received }) => `mailroom://attachment/${encodeURIComponent(received.message_id)}/0`,
    stranger: "not_found",
    shows: btoa(SECRET),
  },
};
