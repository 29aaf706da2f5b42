// What the sources of received mail remember. A released migration is never edited.
import type { ColumnTypes } from "../migrate.js";

export const sources = (_types: ColumnTypes) => `
create table locks (name text primary key, holder text not null, held_until bigint not null)
`;
