// A released migration is never edited.
import type { ColumnTypes } from "../migrate.js";

export const directory = (_types: ColumnTypes) => "";
