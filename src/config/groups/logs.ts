// The settings of the log, and of how long things are kept.
import * as z from "zod";
import { LOG_LEVELS } from "../../core/log.js";
import { amount, count } from "./fields.js";

const days = (description: string) => z.number().min(1).max(1e5).optional().describe(description);

export const LOG_SETTINGS = {
  log_level: z.enum(LOG_LEVELS).default("info").describe("The least that reaches `logs/mailroom.log`."),
  log_max_mb: amount(10, "The size at which the log is rotated."),
  log_files: count(5, "Full rotated logs that are kept."),
  keep_receipts_days: days("How long files in `outbox/sent/` and `outbox/failed/` are kept. By default, for ever."),
  keep_captured_days: days("How long files in `captured/` are kept. By default, for ever."),
  keep_messages_days: days(
    "How long a finished thread is kept after its last mail, with its entries and their idempotency keys. By default, for ever.",
  ),
};
