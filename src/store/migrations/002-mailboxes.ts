// Agents, their mailboxes, lists, search and suppressions. A released migration is never edited.
import type { ColumnTypes } from "../migrate.js";

export const mailboxes = ({ serial, wordIndex }: ColumnTypes) => `
create table mailbox (
  seq ${serial}, agent_id text not null, message_seq bigint not null references messages (seq),
  received integer not null, sent integer not null, hidden integer not null, unread integer not null,
  archived integer not null, starred integer not null, read_at bigint
);
create unique index mailbox_message on mailbox (message_seq, agent_id);
create index mailbox_inbox on mailbox (agent_id, received, hidden, archived, seq);
create index mailbox_unread on mailbox (agent_id, unread, seq);
create index mailbox_sent on mailbox (agent_id, sent, hidden, seq);

create table circles (circle text not null, agent_id text not null, primary key (circle, agent_id));
${wordIndex};

create table agents (
  id text primary key, tier text, allow_recipients text, approval text, read_only integer not null default 0,
  reputation integer, frozen_reason text, total_sent bigint not null default 0, total_received bigint not null default 0,
  total_bounced bigint not null default 0, total_complaints bigint not null default 0, created_at bigint not null,
  removed_at bigint
);
insert into agents (id, created_at) values ('owner', 0);

create table agent_keys (
  id text primary key, agent_id text not null references agents (id), hash text not null unique, is_main integer not null,
  allow_recipients text, approval text, read_only integer not null, created_at bigint not null, revoked_at bigint
);
create index agent_keys_agent on agent_keys (agent_id);

create table quota_use (agent_id text not null, hour bigint not null, used integer not null, primary key (agent_id, hour));

create table lists (
  id text primary key, description text not null, takes_outside integer not null, created_at bigint not null
);
create table list_members (
  list_id text not null references lists (id), address text not null, severity text not null, primary key (list_id, address)
);

create table suppressions (address text primary key, reason text not null, created_at bigint not null)
`;
