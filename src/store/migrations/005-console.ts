// A released migration is never edited.
import type { ColumnTypes } from "../migrate.js";

export const consoleTables = (_types: ColumnTypes) => "";
