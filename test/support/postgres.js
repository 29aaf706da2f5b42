// A real, throwaway PostgreSQL on a free port of loopback.

import { execFile, execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import fs from "fs-extra";
import pg from "pg";
import { freePort } from "./ports.js";

const DEBIAN = "/usr/lib/postgresql";
const SHUTDOWNS = { fast: "SIGINT", immediate: "SIGQUIT" };

/** From POSTGRES_BIN, or else Debian's newest, or else the PATH. */
export function program(name) {
  const [newest] = (fs.existsSync(DEBIAN) ? fs.readdirSync(DEBIAN) : []).sort((a, b) => b - a);
  return join(process.env.POSTGRES_BIN ?? (newest ? join(DEBIAN, newest, "bin") : ""), name);
}

/** PostgreSQL refuses to run as root. */
function account() {
  if (process.getuid?.() !== 0) return {};
  const [uid, gid] = ["-u", "-g"].map((flag) => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" })));
  return { uid, gid };
}

/** Runs statements on a connection of their own, and gives the last one's rows. */
export async function query(url, text) {
  const { searchParams, href } = new URL(url);
  const options = `-c search_path=${searchParams.get("schema") ?? "public"}`;
  const client = new pg.Client({ connectionString: href.split("?")[0], options, ssl: false }).on("error", () => {});
  await client.connect();
  try {
    return [await client.query(text)].flat().at(-1).rows;
  } finally {
    await client.end();
  }
}

/**
 * `url` is an ordinary user's, for a database that it owns, and `adminUrl` the superuser's. That database sorts and
 * folds text by an English locale, as most do, where the server can take one from ICU. `files` go into the data folder.
 */
export async function startPostgres({ settings = {}, files = {} } = {}) {
  const folder = fs.mkdtempSync(join(tmpdir(), "postgres-"));
  const [data, log, password, port] = [
    join(folder, "data"),
    join(folder, "log"),
    randomBytes(12).toString("hex"),
    await freePort(),
  ];
  const user = { ...account(), cwd: folder, env: { PATH: process.env.PATH } };
  const put = (path, content) => {
    fs.writeFileSync(path, content, { mode: 0o600 });
    if (user.uid) fs.chownSync(path, user.uid, user.gid);
  };
  if (user.uid) fs.chownSync(folder, user.uid, user.gid);
  put(join(folder, "password"), password);
  const layout = [
    "-D",
    data,
    "-U",
    "admin",
    "--pwfile=password",
    "-A",
    "scram-sha-256",
    "-E",
    "UTF8",
    "--locale=C",
    "-N",
  ];
  await promisify(execFile)(program("initdb"), layout, user).catch((cause) => {
    fs.removeSync(folder);
    throw new Error("These tests need PostgreSQL 14 or later: see .ci/install-packages, or set POSTGRES_BIN.", {
      cause,
    });
  });
  for (const [name, content] of Object.entries(files)) put(join(data, name), content);

  const urlOf = (role, database) => `postgres://${role}:${password}@127.0.0.1:${port}/${database}`;
  const all = { port, listen_addresses: "127.0.0.1", unix_socket_directories: "", max_connections: 300, ...settings };
  const args = ["-D", data, ...Object.entries(all).flatMap(([name, value]) => ["-c", `${name}=${value}`])];
  let child;
  let exited;

  async function start() {
    const output = fs.openSync(log, "a");
    child = spawn(program("postgres"), args, { ...user, stdio: ["ignore", output, output] });
    fs.closeSync(output);
    exited = once(child, "exit");
    while (!(await query(urlOf("admin", "postgres"), "select").catch(() => false))) {
      if (child.exitCode !== null) throw new Error(`PostgreSQL did not start:\n${fs.readFileSync(log, "utf8")}`);
      await sleep(50);
    }
  }

  /** `immediate` is a crash: the next start recovers from the write-ahead log. */
  async function stop(how = "fast") {
    child.kill(SHUTDOWNS[how]);
    await exited;
  }

  async function createDatabase(name, how) {
    const ask = (text) => query(urlOf("admin", "postgres"), text);
    const [{ server_version: version }] = await ask("show server_version");
    const english = Number.parseInt(version, 10) >= 15 ? "locale_provider icu icu_locale 'en-US'" : "";
    await ask(`create database ${name} owner mailroom template template0 ${how ?? english}`);
    return urlOf("mailroom", name);
  }

  await start();
  await query(urlOf("admin", "postgres"), `create role mailroom login password '${password}'`);
  return {
    ...{
      port,
      password,
      start,
      stop,
      createDatabase,
      url: await createDatabase("mail"),
      adminUrl: urlOf("admin", "mail"),
    },
    log: () => fs.readFileSync(log, "utf8"),
    remove: () => stop("immediate").then(() => fs.remove(folder)),
  };
}
