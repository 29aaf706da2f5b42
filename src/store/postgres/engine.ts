// The PostgreSQL engine: a few connections that read, and one that writes.
import { crc32 } from "node:zlib";
import type { Database } from "../../config/database.js";
import { MailroomError } from "../../core/errors.js";
import type { Engine, Traits } from "../engine.js";
import { createServerClock } from "./clock.js";
import { kyselyOn, runOn } from "./dialect.js";
import { createLinks } from "./links.js";
import { createWriter } from "./writer.js";

const READERS = 4;
const OLDEST_VERSION = 14;
// "Mail" in ASCII: the first half of the advisory lock's key. The schema gives the second.
const LOCK_CLASS = 0x4d61696c;

export type Postgres = Awaited<ReturnType<typeof connectPostgres>>;

/** Changes nothing in the database. */
export async function connectPostgres(database: Database, node = "") {
  const traits: Traits = { dialect: "postgres", node };
  const readers = createLinks(database, READERS);
  const clock = createServerClock();
  const server = await readers
    .using(async (link) => {
      await clock.setAfter(link);
      const { rows } = await link.query(`select current_schema() as schema, current_setting('fsync') as fsync,
        current_setting('server_encoding') as encoding, current_setting('server_version_num')::int / 10000 as version`);
      return checked(database, rows[0]);
    })
    .catch((error) => readers.close().then(() => Promise.reject(error)));
  const key = crc32(database.schema ?? server.schema ?? "") >>> 1;
  const writer = createWriter(database, traits, clock, `${LOCK_CLASS}, ${key}`);
  const engine: Engine = {
    // A statement that is run here may be run twice, so it either reads or is safe to repeat.
    db: kyselyOn(traits, (query) => readers.persist(() => readers.using((link) => runOn(link, query)))),
    write: writer.write,
    lastOutage: writer.lastOutage,
    async close() {
      await writer.close();
      await readers.close();
    },
  };
  return { ...engine, traits, clock, server, channel: `mailroom_${key}` };
}

function checked(
  { label, schema }: Database,
  server: { schema: string | null; fsync: string; encoding: string; version: number },
) {
  const refuse = (why: string) => new MailroomError("invalid_settings", `PostgreSQL at ${label} ${why}`);
  if (server.version < OLDEST_VERSION)
    throw refuse(`is version ${server.version}. Upgrade it to ${OLDEST_VERSION} or later.`);
  if (server.encoding !== "UTF8")
    throw refuse(`has the encoding ${server.encoding}. Make a database with "createdb -E UTF8 -T template0".`);
  if (!schema && !server.schema) throw refuse('has no schema for this user. Use "?schema=mailroom" in the URL.');
  return server;
}
