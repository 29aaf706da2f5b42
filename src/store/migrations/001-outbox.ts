// The outbox, its threads and its audit trail. A released migration is never edited.
import type { ColumnTypes } from "../migrate.js";

export const outbox = ({ serial, bytes }: ColumnTypes) => `
create table mails (
  id ${serial}, agent_id text not null, route text not null, onward text not null, state text not null,
  message_id text not null, thread_id text not null, sender text not null, recipients text not null,
  content_hash text, digest_key text, digest_size integer not null, own_window integer not null,
  due_at bigint, send_at bigint, waits_for bigint, reason text, error text, warnings text not null,
  hold_reason text, approved_by text,
  attempts integer not null, round_attempts integer not null, round_started_at bigint,
  lease_holder text, lease_until bigint, handover text, repeat_via text, repeat_until bigint,
  via text, provider_id text, captured_file text, created_at bigint not null, finished_at bigint
);
create index mails_due on mails (state, route, due_at, id);
create index mails_thread on mails (thread_id, finished_at, id);
create unique index mails_open_digest on mails (digest_key) where digest_key is not null;
create index mails_provider on mails (provider_id) where provider_id is not null;
create index mails_waiting_for on mails (waits_for) where waits_for is not null;

create table entries (
  seq ${serial}, id text not null unique, agent_id text not null, door text not null, route text not null,
  mail_id bigint references mails (id), status text not null, subject text not null, error text,
  warnings text not null, notify text not null, rules text not null default '[]', dedupe_key text, fingerprint text not null,
  draft_hash text, blob_hashes text not null, written_at double precision not null, receipt text,
  created_at bigint not null
);
create index entries_mail on entries (mail_id);
create index entries_status on entries (status, seq);
create index entries_agent on entries (agent_id, seq);
create index entries_agent_status on entries (agent_id, status, seq);
create unique index entries_dedupe on entries (agent_id, dedupe_key) where dedupe_key is not null;

create table outbox_files (
  token text primary key, path text unique, entry_id text not null, role text not null, name text not null,
  hash text not null, meaning text, signature text not null, close_at bigint
);
create index outbox_files_entry on outbox_files (entry_id);
create index outbox_files_signature on outbox_files (signature);
create index outbox_files_closing on outbox_files (close_at) where close_at is not null;

create table messages (
  seq ${serial}, message_id text not null unique, header_id text not null, thread_id text not null,
  from_agent_id text, mail_id bigint unique references mails (id), content_key text, raw_hash text, source text not null,
  circle text, internal integer not null, shared integer not null, answers integer not null,
  sender_verified integer not null, automated integer not null, has_attachments integer not null,
  sent_at bigint not null, created_at bigint not null, from_address text not null, from_name text not null,
  to_addresses text not null, cc_addresses text not null, reply_to_addresses text not null, subject text not null,
  snippet text not null, attachments text not null, warnings text not null, in_reply_to text,
  reference_ids text not null, body_text text not null, full_text text
);
create index messages_header on messages (header_id);
create index messages_thread on messages (thread_id, seq);

create table thread_links (message_id text primary key, thread_id text not null, alias_of text);
create index thread_links_thread on thread_links (thread_id);
create index thread_links_alias on thread_links (alias_of) where alias_of is not null;
create table merged_threads (id text primary key, merged_into text not null);

create table blobs (hash text primary key, content ${bytes} not null);

create table events (
  seq ${serial}, entry_id text, mail_id bigint, at bigint not null, kind text not null, actor text not null,
  detail text not null
);
create index events_entry on events (entry_id) where entry_id is not null;
create index events_mail on events (mail_id) where mail_id is not null;

create table transports (
  key text primary key, reason text, fault text, paused_until bigint not null default 0,
  probing integer not null default 0, failures integer not null default 0, next_send_at bigint not null default 0
);

create table notices (
  seq ${serial}, entry_id text not null, agent_id text not null, rules text not null, route text not null, address text not null, summary text not null,
  due_at bigint not null, told_at bigint
);
create index notices_due on notices (told_at, route, due_at);
create index notices_address on notices (address, told_at);

create table relays (holder text primary key, via text not null, host text not null, pid integer not null, seen_until bigint not null)
`;
