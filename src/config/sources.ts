// Gathers settings from mailroom.json, variables and flags, each beating the one before.
import fs from "fs-extra";
import * as z from "zod";
import { decodeText } from "../core/encoding.js";
import { codeOf, MailroomError, messageOf, quote } from "../core/errors.js";
import { readInput } from "../core/input.js";
import { isObject, type JsonObject, parseJson } from "../core/json.js";
import { didYouMean, foldKey } from "../core/nearest.js";
import { SECRET_SETTINGS, type Settings, settingsSchema, variableOf } from "./schema.js";

type Key = keyof Settings;

const KEYS = Object.keys(settingsSchema.shape) as Key[];

export function badSetting(message: string): MailroomError {
  return new MailroomError("invalid_settings", message);
}

/** Later layers win. Compiling a parser that runs once would only slow the start. */
export function mergeSettings(...layers: Partial<Settings>[]): Settings {
  return settingsSchema.parse(Object.assign({}, ...layers), { jitless: true });
}

export function settingsFromFile(path: string, codePage: string | undefined, warnings: string[]): Partial<Settings> {
  try {
    const { text, warning } = decodeText(fs.readFileSync(path), codePage);
    if (warning) warnings.push(`${path}: ${warning}`);
    // A write that failed half way must not pass for a home with no guards.
    if (!text.trim()) throw badSetting("It is empty. Write {} in it, or delete it.");
    const content = parseJson(text);
    if (!isObject(content)) throw badSetting("It must hold one JSON object.");
    return settingsFromObject(content);
  } catch (error) {
    if (codeOf(error) === "ENOENT") return {};
    throw badSetting(`${path}: ${messageOf(error)}`);
  }
}

/** An unknown key is refused: a misspelt guard would otherwise be a guard that is off. */
export function settingsFromObject(object: JsonObject): Partial<Settings> {
  const layer: JsonObject = {};
  for (const [name, value] of Object.entries(object)) {
    if (name === "$schema") continue;
    const bare = name.trim().replace(/^mailroom_/i, "");
    const key = KEYS.find((known) => foldKey(known) === foldKey(bare));
    if (!key) throw badSetting(`${quote(name)} is not a setting.${didYouMean(bare, KEYS)}`);
    if (key in layer) throw badSetting(`${key} is given twice, in two spellings. Keep one.`);
    Object.assign(layer, readSetting(key, value, key));
  }
  return layer;
}

export function settingsFromVariables(env: NodeJS.ProcessEnv, warnings: string[]): Partial<Settings> {
  const layer = {};
  for (const [name, value] of Object.entries(env)) {
    if (!name.startsWith("MAILROOM_") || name === "MAILROOM_HOME") continue;
    const key = KEYS.find((known) => variableOf(known) === name);
    if (key) Object.assign(layer, readSetting(key, value, name));
    else warnings.push(`${name} is not a setting, and has no effect.${didYouMean(name, KEYS.map(variableOf))}`);
  }
  return layer;
}

/** OSA-Mailer's own variables. Their names are common, so they are read only on request. */
export function settingsFromOsaVariables(env: NodeJS.ProcessEnv): Partial<Settings> {
  const auth = env.AUTH?.trim().toLowerCase() || "noauth";
  const port = { noauth: "25", tls: "465", starttls: "587" }[auth];
  if (typeof port !== "string") throw badSetting(`AUTH must be noauth, tls or starttls, not ${quote(env.AUTH)}.`);
  if (!env.SERVER?.trim()) throw badSetting("--osa-env needs the variable SERVER, the SMTP server's name.");
  const smtp_url = `${auth === "tls" ? "smtps" : "smtp"}://${env.SERVER.trim()}:${env.PORT?.trim() || port}`;
  if (auth === "noauth") return { smtp_url, smtp_starttls: "off" };
  return { smtp_url, smtp_starttls: "required", smtp_user: env.USERNAME, smtp_password: env.PASSWORD };
}

function readSetting(key: Key, given: unknown, name: string): Partial<Settings> {
  const schema = settingsSchema.shape[key];
  const isList = schema.unwrap() instanceof z.ZodArray;
  const value = typeof given === "string" && !key.endsWith("_password") ? given.trim() : given;
  // An empty list is a value of its own: it allows no one.
  if (value === null || value === undefined || (value === "" && !isList)) return {};
  let parsed: unknown;
  try {
    parsed = readInput(z.object({ [name]: schema }), { [name]: value })[name];
  } catch (error) {
    const secret = key.endsWith("_url") || SECRET_SETTINGS.some((known) => known === key);
    throw badSetting(secret ? `${name} must be a string.` : messageOf(error));
  }
  if (!Array.isArray(parsed)) return { [key]: parsed };
  const items = parsed.flatMap((item: string) => item.split(/[,;\n]/)).map((item) => item.trim());
  return { [key]: items.filter(Boolean) };
}
