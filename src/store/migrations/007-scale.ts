// An outbox folder for each node, unread counts, and the list of indexed words. A released migration is never edited.
import type { ColumnTypes } from "../migrate.js";

const FILE_COLUMNS = "token, path, entry_id, role, name, hash, meaning, signature, close_at";

const addUnread = (row: string, amount: string) =>
  `insert into unread_counts (agent_id, unread) values (${row}.agent_id, ${amount})
  on conflict (agent_id) do update set unread = unread_counts.unread + excluded.unread`;

// Triggers, so that the count holds while a process of the last release is still running on this ledger.
const TRIGGERS = [
  ["unread_added", "insert", "new.unread = 1", addUnread("new", "1")],
  ["unread_marked", "update of unread", "new.unread != old.unread", addUnread("new", "new.unread - old.unread")],
  ["unread_deleted", "delete", "old.unread = 1", addUnread("old", "-1")],
];

const triggers = (dialect: ColumnTypes["dialect"]) =>
  TRIGGERS.map(([name, event, condition, action]) => {
    const trigger = `create trigger ${name} after ${event} on mailbox for each row when (${condition})`;
    if (dialect === "sqlite") return `${trigger} begin ${action}; end`;
    return `create function ${name}() returns trigger language plpgsql as $$ begin ${action}; return null; end $$;
${trigger} execute function ${name}()`;
  }).join(";\n");

export const scale = ({ dialect }: ColumnTypes) => `
create table node_files (
  token text primary key, node text not null default '', path text, entry_id text not null, role text not null,
  name text not null, hash text not null, meaning text, signature text not null, close_at bigint
);
insert into node_files (${FILE_COLUMNS}) select ${FILE_COLUMNS} from outbox_files;
drop table outbox_files;
alter table node_files rename to outbox_files;
create unique index outbox_files_path on outbox_files (path, node);
create index outbox_files_entry on outbox_files (entry_id);
create index outbox_files_signature on outbox_files (signature);
create index outbox_files_closing on outbox_files (close_at) where close_at is not null;

create table unread_counts (agent_id text primary key, unread bigint not null);
insert into unread_counts select agent_id, count(*) from mailbox where unread = 1 group by agent_id;
${triggers(dialect)};
${dialect === "sqlite" ? "create virtual table message_terms using fts5vocab (message_words, instance)" : ""}`;
