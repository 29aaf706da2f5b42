// The PostgreSQL database that MAILROOM_DATABASE_URL names.
import { resolve } from "node:path";
import { quote } from "../core/errors.js";
import { isLoopback } from "../core/loopback.js";
import { didYouMean } from "../core/nearest.js";
import { expandTilde, type Home } from "./home.js";
import type { Settings } from "./schema.js";
import { badSetting } from "./sources.js";

const SSL_MODES = ["disable", "require", "verify-ca", "verify-full"] as const;
const FILES = ["sslrootcert", "sslcert", "sslkey"] as const;
const PARAMETERS = ["schema", "host", "sslmode", ...FILES];

export interface Database {
  /** For messages. It has no login. */
  label: string;
  /** A name, an address, or the folder of a Unix socket. */
  host: string;
  port: number;
  /** Unset for the name of the user that runs Mailroom. */
  user?: string;
  password?: string;
  name: string;
  /** Unset for the first on the user's search path. */
  schema?: string;
  sslmode: (typeof SSL_MODES)[number];
  files: Partial<Record<(typeof FILES)[number], string>>;
}

const refuse = (why: string) => badSetting(`MAILROOM_DATABASE_URL ${why}`);

/** Undefined for SQLite. No message repeats the URL, since it may hold a password. */
export function databaseOf({ database_url }: Settings, home: Home): Database | undefined {
  if (!database_url) return undefined;
  const url = /^postgres(ql)?:\/\/[^#]*$/i.test(database_url) && URL.canParse(database_url) && new URL(database_url);
  // An @ after the host is the rest of a password that was not encoded.
  if (!url || /@/.test(url.pathname + url.search))
    throw refuse("must look like postgres://user:password@host:5432/database. Write @ : / ? # in a password as %XX.");
  for (const name of url.searchParams.keys()) {
    if (!PARAMETERS.includes(name))
      throw refuse(
        `takes only ${PARAMETERS.join(", ")} after the "?", not ${quote(name)}.${didYouMean(name, PARAMETERS)}`,
      );
  }
  const parameter = (name: string) => url.searchParams.get(name) || undefined;
  const host = parameter("host") ?? decoded(url.hostname).replace(/^\[(.*)\]$/, "$1");
  const name = decoded(url.pathname.slice(1));
  if (!host || !name) throw refuse("must name a host and a database, as in postgres://user@host/database.");

  const schema = parameter("schema");
  if (schema && !/^(?!pg_)[a-z_][a-z0-9_]{0,62}$/.test(schema))
    throw refuse(`has the schema ${quote(schema)}. Use lower-case letters, digits and underscores.`);
  const isLocal = host.startsWith("/") || isLoopback(host);
  const wanted = parameter("sslmode") ?? (isLocal ? "disable" : "verify-full");
  const sslmode = SSL_MODES.find((mode) => mode === wanted);
  if (!sslmode) throw refuse(`has sslmode ${quote(wanted)}. Use one of ${SSL_MODES.join(", ")}.`);
  const files: Database["files"] = {};
  for (const key of FILES) if (parameter(key)) files[key] = resolve(home.root, expandTilde(parameter(key) ?? ""));
  if (sslmode === "verify-ca" && !files.sslrootcert) throw refuse("has sslmode=verify-ca. Set sslrootcert too.");

  const port = Number(url.port || 5432);
  const label = `${host.includes(":") ? `[${host}]` : host}:${port}/${name}${schema ? `?schema=${schema}` : ""}`;
  const [user, password] = [url.username, url.password].map((part) => decoded(part) || undefined);
  return { label, host, port, user, password, name, schema, sslmode, files };
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw refuse("has a % that starts no escape. Write it as %25.");
  }
}
