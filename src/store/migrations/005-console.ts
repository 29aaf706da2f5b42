// The console's sign-ins, and the index behind its chart. A released migration is never edited.
import type { ColumnTypes } from "../migrate.js";

export const consoleTables = (_types: ColumnTypes) => `
create table console_links (hash text primary key, expires_at bigint not null);
create table console_sessions (hash text primary key, proof_hash text not null, expires_at bigint not null);
create table console_origin (origin text primary key);
create index entries_created on entries (created_at)
`;
