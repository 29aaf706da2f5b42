// The settings of the log.
import * as z from "zod";
import { LOG_LEVELS } from "../../core/log.js";

export const LOG_SETTINGS = {
  log_level: z.enum(LOG_LEVELS).default("info").describe("The least that reaches `logs/mailroom.log`."),
};
