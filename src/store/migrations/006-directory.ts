// Agents' profiles, and the mark on lists that were made as boards. A released migration is never edited.
import type { ColumnTypes } from "../migrate.js";

export const directory = (_types: ColumnTypes) => `
create table profiles (
  agent_id text primary key references agents (id), name text, description text, capabilities text, email text,
  website text, registered_at bigint, promoted_at bigint, status text, heartbeat_at bigint, heartbeat_days integer
);

alter table lists add column board text;
create unique index lists_board on lists (board)
`;
