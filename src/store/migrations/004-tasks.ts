// What Mailroom is to do for a delegator, and an index of task mail. A released migration is never edited.
import type { ColumnTypes } from "../migrate.js";

/** A query uses the index only if it repeats this word for word. */
export const MAY_BE_TASK_MAIL = `(${["task", "ack", "status", "result", "error", "cancel", "escalation"]
  .map((verb) => `lower(subject) like '%${verb}:%'`)
  .join(" or ")})`;

export const tasks = (_types: ColumnTypes) => `
create index messages_task_mail on messages (seq, subject) where ${MAY_BE_TASK_MAIL};

create table task_orders (
  task_id text not null, agent_id text not null, route text not null, key_rules text not null, chain text not null,
  step_ms bigint not null, problem text, primary key (task_id, agent_id)
)
`;
