// Connections to PostgreSQL, which come back by themselves after it has been away.

import { userInfo } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { ConnectionOptions } from "node:tls";
import fs from "fs-extra";
import pg from "pg";
import type { Database } from "../../config/database.js";
import { SECOND } from "../../core/clock.js";
import { MailroomError, messageOf } from "../../core/errors.js";
import { closedError } from "../driver.js";
import { DatabaseAway } from "../engine.js";
import { connectFault, isConnectionFault, statementFault } from "./faults.js";

/** How long callers wait for a database that is away. A restart takes less. */
const PATIENCE_MS = 10 * SECOND;
const RETRY_MS = 100;
const CONNECT_MS = 10 * SECOND;
// Past statement_timeout, so it ends only a connection whose other end has gone without a word.
const SILENCE_MS = 70 * SECOND;

// A node that hangs or is cut off inside a transaction loses its lock well before the others give up waiting.
const SESSION = `set idle_in_transaction_session_timeout = '10s'; set lock_timeout = '30s'; set statement_timeout = '60s';
  set tcp_keepalives_idle = 5; set tcp_keepalives_interval = 2; set tcp_keepalives_count = 3; set tcp_user_timeout = 15000;
  set default_transaction_isolation = 'read committed'; set standard_conforming_strings = on; set jit = off;
  set extra_float_digits = 3; set bytea_output = hex; set client_min_messages = error;
  select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off'`;

const { INT8, NUMERIC } = pg.types.builtins;
const TYPES: pg.CustomTypesConfig = {
  getTypeParser: (oid: number) => (oid === INT8 || oid === NUMERIC ? Number : pg.types.getTypeParser(oid)),
};

/** pg leaves the socket open when it gives up on a login itself, and that would keep a command from ending. */
class Client extends pg.Client {
  override connect(): Promise<pg.Client>;
  override connect(done: (error: Error) => void): void;
  override connect(done?: (error: Error) => void) {
    if (!done) return super.connect();
    return super.connect((error: Error) => {
      if (error) this.connection.stream.destroy();
      done(error);
    });
  }
}

/** One connection, for as long as it is held. */
export interface Link {
  /** Several statements in one text give the last result that has rows. `patient` is for one that may take minutes. */
  query(query: string | pg.QueryConfig, how?: { patient?: boolean }): Promise<pg.QueryResult>;
  client: pg.PoolClient;
  /** Call it once. A connection that has failed is never used again. */
  release(broken?: boolean): void;
}

export type Links = ReturnType<typeof createLinks>;

export function createLinks(database: Database, most: number) {
  const pool = new pg.Pool({
    ...{ host: database.host, port: database.port, database: database.name, ssl: tlsOf(database) },
    ...{ user: database.user ?? userInfo().username, password: database.password, application_name: "mailroom" },
    ...{ keepAlive: true, keepAliveInitialDelayMillis: 5 * SECOND, connectionTimeoutMillis: CONNECT_MS },
    ...{ max: most, min: 1, idleTimeoutMillis: 60 * SECOND, allowExitOnIdle: true, pipeline: true, types: TYPES },
    Client,
    onConnect(client) {
      // Whoever uses the connection next hears of its fault.
      client.on("error", () => {});
      const text = database.schema ? `set search_path = "${database.schema}"; ${SESSION}` : SESSION;
      return client.query({ text, query_timeout: CONNECT_MS } as pg.QueryConfig);
    },
  }).on("error", () => {});
  let awaySince: number | undefined;
  let hasWorked = false;

  async function take(): Promise<Link> {
    if (pool.ending) throw closedError();
    const client = await pool.connect().catch((error) => Promise.reject(connectFault(database, error)));
    let failed = false;
    return {
      client,
      release: (broken) => client.release(broken || failed),
      async query(query, { patient = false } = {}) {
        const config = typeof query === "string" ? { text: query } : query;
        try {
          const results = [
            await client.query({ ...config, query_timeout: patient ? 0 : SILENCE_MS } as pg.QueryConfig),
          ].flat();
          [awaySince, hasWorked] = [undefined, true];
          return (results.findLast(({ rows }) => rows.length > 0) ?? results.at(-1)) as pg.QueryResult;
        } catch (error) {
          failed ||= isConnectionFault(error);
          throw statementFault(database, error);
        }
      },
    };
  }

  /** For what is safe to repeat. At the start, and in an outage that has lasted, it is tried once. */
  async function persist<T>(attempt: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await attempt();
      } catch (error) {
        if (!(error instanceof DatabaseAway) || !hasWorked) throw error;
        awaySince ??= performance.now();
        if (performance.now() - awaySince > PATIENCE_MS) throw error;
        await sleep(RETRY_MS * (1 + Math.random()));
      }
    }
  }

  /** One try, on a connection that is given back afterwards. */
  async function using<T>(use: (link: Link) => Promise<T>): Promise<T> {
    const link = await take();
    return use(link).finally(link.release);
  }

  return { take, using, persist, close: async () => void (pool.ending || (await pool.end())) };
}

/** As libpq reads sslmode. */
function tlsOf({ sslmode, files, host }: Database): ConnectionOptions | false {
  if (sslmode === "disable" || host.startsWith("/")) return false;
  const [ca, cert, key] = (["sslrootcert", "sslcert", "sslkey"] as const).map((name) => {
    try {
      return files[name] && fs.readFileSync(files[name]);
    } catch (error) {
      throw new MailroomError(
        "invalid_settings",
        `MAILROOM_DATABASE_URL: ${name} cannot be read (${messageOf(error)}).`,
      );
    }
  });
  if (sslmode === "verify-full") return { ca, cert, key, host };
  return { ca, cert, key, rejectUnauthorized: Boolean(ca), checkServerIdentity: () => undefined };
}
