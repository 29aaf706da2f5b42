// A released migration is never edited.
import type { ColumnTypes } from "../migrate.js";

export const tasks = (_types: ColumnTypes) => "";
