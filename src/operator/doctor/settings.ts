// Checks the settings one by one, and gives a configuration made of those that are sound.
import fs from "fs-extra";
import { type Config, type ConfigOptions, loadConfig } from "../../config/config.js";
import type { Home } from "../../config/home.js";
import { SECRET_SETTINGS } from "../../config/schema.js";
import { settingsFromFile, settingsFromObject, settingsFromVariables } from "../../config/sources.js";
import { messageOf } from "../../core/errors.js";
import { readJsonFile } from "../json-file.js";
import { type Finding, faultFrom } from "./finding.js";

/** `isTrue` is false when the configuration is only the defaults, which name no server. */
export async function checkSettings(home: Home, { osaEnv, env = process.env }: ConfigOptions) {
  const findings: Finding[] = [];
  const tried = <T>(where: string, read: () => T): T | undefined => {
    try {
      return read();
    } catch (error) {
      findings.push(faultFrom("settings", messageOf(error), `Correct or remove it in ${where}.`));
      return undefined;
    }
  };
  const sound = <T>(object: Record<string, T>, where: string, read: (one: Record<string, T>) => object) =>
    Object.fromEntries(Object.entries(object).filter(([key, value]) => tried(where, () => read({ [key]: value }))));

  const stored = await readJsonFile(home.settingsFile).catch(() => undefined);
  const file = sound(stored?.json ?? {}, home.settingsFile, settingsFromObject);
  // The faults of the file as a whole: its syntax, or a key in two spellings.
  if (findings.length === 0) tried(home.settingsFile, () => settingsFromFile(home.settingsFile, undefined, []));
  const variables = sound(env, "the environment", (one) => settingsFromVariables(one, []));
  const loaded = tried(`${home.settingsFile} or the environment`, () =>
    loadConfig({ home: home.root, osaEnv, env: variables, file }),
  );
  const config = loaded ?? loadConfig({ home: home.root, env: {}, file: {} });

  const distinct = findings.filter(
    ({ detail }, index) => !findings.slice(0, index).some((one) => one.detail.endsWith(detail)),
  );
  const all = [...distinct, ...adviceOn(config, stored?.text ?? "")];
  const detail =
    stored?.text === undefined ? `There is no ${home.settingsFile}: variables and defaults apply.` : home.settingsFile;
  return {
    config,
    isTrue: Boolean(loaded && (stored || loaded.relay)),
    findings: all.length > 0 ? all : [{ area: "settings", status: "ok", detail } satisfies Finding],
  };
}

function adviceOn({ warnings, relay, owner, home }: Config, fileText: string): Finding[] {
  const advice = warnings.map((text): Finding => ({ ...faultFrom("settings", text, "Remove it."), status: "warning" }));
  const warn = (detail: string, remedy: string) => advice.push({ area: "settings", status: "warning", detail, remedy });
  if (relay && !owner) warn("No sender is set, so mail that names none is refused.", "Set MAILROOM_FROM.");
  const bare = fileText.toLowerCase().replace(/[_-]/g, "");
  const holdsSecret =
    SECRET_SETTINGS.some((key) => bare.includes(key.replaceAll("_", ""))) || /:\/\/[^"/]+:[^"/]+@/.test(bare);
  if (holdsSecret && process.platform !== "win32" && fs.statSync(home.settingsFile).mode & 0o077)
    warn(`${home.settingsFile} holds a secret, and others may read it.`, `Run: chmod 600 ${home.settingsFile}`);
  return advice;
}
