// What the sources of received mail remember. A released migration is never edited.
import type { ColumnTypes } from "../migrate.js";

export const sources = (_types: ColumnTypes) => `
create table locks (name text primary key, holder text not null, held_until bigint not null);

create table source_states (
  key text primary key, lock_name text, label text not null, problem text, login_failures integer not null,
  retry_at bigint not null, changed_at bigint not null
);

create table imap_folders (
  account text not null, folder text not null, uid_validity text not null, last_uid bigint not null,
  backlog_uid bigint not null, backlog_since bigint not null, is_first integer not null, known_until bigint not null,
  set_aside text not null, primary key (account, folder)
);

create table sent_copies (
  mail_id bigint primary key, account text not null, due_at bigint not null, tries integer not null, problem text
);
create index sent_copies_due on sent_copies (account, due_at)
`;
