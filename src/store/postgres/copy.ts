// Copies a SQLite ledger into an empty one in PostgreSQL, and compares the two.
import { join } from "node:path";
import fs from "fs-extra";
import { sql } from "kysely";
import { ignoring } from "../../core/durable.js";
import { MailroomError } from "../../core/errors.js";
import { sha256 } from "../../core/ids.js";
import type { MessageRow } from "../mailbox-schema.js";
import { searchable } from "../messages.js";
import type { Db } from "../schema.js";
import { indexWords, matchesWords, wordsOf } from "../words.js";

const ROWS_AT_ONCE = 100;
const MESSAGES_SEARCHED = 25;
// Others refer to these.
const FIRST = ["agents", "lists", "mails", "messages"];
// The target makes these itself, by its migrations and its triggers.
const MADE = ["migrations", "unread_counts"];

type Row = Record<string, unknown>;

export interface Copy {
  source: Db;
  blobFolder: string;
  target: Db;
  /** Whose outbox folder the files are in from now on. */
  node: string;
}

const all = async <T = Row>(db: Db, query: ReturnType<typeof sql>) => (await query.execute(db)).rows as T[];

async function tablesOf(source: Db): Promise<string[]> {
  const tables = await all<{ name: string }>(
    source,
    sql`select name from sqlite_master where type = 'table' and name not glob 'sqlite_*' 
      and name not glob 'message_words*' and sql not like 'create virtual table%'`,
  );
  return [...new Set([...FIRST, ...tables.map(({ name }) => name)])];
}

/** In batches, as the target should have them. */
async function* rowsToCopy({ source, blobFolder, node }: Copy, table: string): AsyncGenerator<Row[]> {
  for (let after = Number.MIN_SAFE_INTEGER; ; ) {
    const rest = sql`${sql.id(table)} where rowid > ${after} order by rowid limit ${sql.lit(ROWS_AT_ONCE)}`;
    const rows = await all(source, sql`select rowid as place_in_table, * from ${rest}`);
    if (rows.length === 0) break;
    after = rows.at(-1)?.place_in_table as number;
    yield rows.map(({ place_in_table: _, ...row }) => {
      if (table === "blobs") return { ...row, content: Buffer.from(row.content as Uint8Array) };
      return table === "outbox_files" ? { ...row, node } : row;
    });
  }
  if (table !== "blobs") return;
  for (const hash of (await fs.readdir(blobFolder).catch(ignoring("ENOENT"))) ?? [])
    if (/^[0-9a-f]{64}$/.test(hash)) yield [{ hash, content: await fs.readFile(join(blobFolder, hash)) }];
}

/** SQLite never gives a number out twice, even when its row is gone, and cursors rely on that. */
async function sequencesOf({ source, target }: Copy) {
  const used = await all<{ name: string; seq: number }>(
    source,
    sql`select name, seq from sqlite_sequence where seq > 0`,
  );
  const sequences = await all<{ name: string; sequence: string }>(
    target,
    sql`select table_name as name, pg_get_serial_sequence(table_name, column_name) as sequence
      from information_schema.columns where table_schema = current_schema() and is_identity = 'YES'`,
  );
  return used.map(({ name, seq }) => ({ name, seq, sequence: sequences.find((one) => one.name === name)?.sequence }));
}

const textsOf = (message: MessageRow) => searchable(message, JSON.parse(message.attachments));

export async function copyLedger(copy: Copy): Promise<void> {
  const { source, target } = copy;
  // The owner's row, which the migrations make.
  await target.deleteFrom("agents").execute();
  for (const table of await tablesOf(source)) {
    if (MADE.includes(table)) continue;
    for await (const rows of rowsToCopy(copy, table)) {
      await target.withTables<Record<string, Row>>().insertInto(table).values(rows).execute();
      if (table !== "messages") continue;
      await Promise.all((rows as MessageRow[]).map((message) => indexWords(target, message.seq, textsOf(message))));
    }
    await sql`analyze ${sql.id(table)}`.execute(target);
  }
  await sql`analyze message_words`.execute(target);
  for (const { sequence, seq } of await sequencesOf(copy))
    await sql`select setval(${sequence}, ${seq})`.execute(target);
}

function differs(what: string): MailroomError {
  return new MailroomError("internal_error", `The copy differs from the original in ${what}. Nothing was moved.`);
}

/** Reads both sides anew. Gives the number of rows in each table, and of the searches tried. */
export async function verifyCopy(copy: Copy): Promise<{ rows: Record<string, number>; searches: number }> {
  const rows: Record<string, number> = {};
  for (const table of await tablesOf(copy.source)) {
    const original = await digestOf(table, rowsToCopy(copy, table));
    const copied = await digestOf(table, copiedRows(copy.target, table));
    if (original.count !== copied.count || original.sum !== copied.sum) throw differs(`the table ${table}`);
    rows[table] = copied.count;
  }
  for (const { name, sequence, seq } of await sequencesOf(copy)) {
    const [next] = await all(copy.target, sql`select nextval(${sequence}) as value`);
    if (Number(next?.value) <= seq) throw differs(`the numbering of ${name}`);
  }
  const [indexed] = await all(copy.target, sql`select count(*) as count from message_words join messages using (seq)`);
  if (indexed?.count !== rows.messages) throw differs("the search index");
  return { rows, searches: await compareSearches(copy, rows.messages ?? 0) };
}

async function* copiedRows(target: Db, table: string): AsyncGenerator<Row[]> {
  // The server hashes content, so that it need not travel back.
  const columns = table === "blobs" ? sql`hash, encode(sha256(content), 'hex') as content` : sql`*`;
  await sql`declare copied no scroll cursor for select ${columns} from ${sql.id(table)}`.execute(target);
  for (;;) {
    const rows = await all(target, sql`fetch ${sql.lit(ROWS_AT_ONCE)} from copied`);
    if (rows.length === 0) break;
    yield rows;
  }
  await sql`close copied`.execute(target);
}

/** The sum of the rows' hashes, which does not depend on their order. */
async function digestOf(table: string, batches: AsyncIterable<Row[]>) {
  const plain = (name: string, value: unknown) => {
    if (Buffer.isBuffer(value)) return sha256(value);
    // SQLite lets any column keep a fraction of a millisecond. Only this one is meant to.
    return typeof value === "number" && name !== "written_at" ? Math.floor(value) : value;
  };
  const digest = { count: 0, sum: 0n };
  for await (const rows of batches) {
    for (const row of rows) {
      // A count that has gone back to nothing means the same as none.
      if (table === "unread_counts" && row.unread === 0) continue;
      const cells = Object.keys(row)
        .sort()
        .map((name) => [name, plain(name, row[name])]);
      digest.sum += BigInt(`0x${sha256(JSON.stringify(cells))}`);
      digest.count++;
    }
  }
  return digest;
}

/** For messages from all through the ledger: a word, the start of it, and a phrase. */
async function compareSearches({ source, target }: Copy, messages: number): Promise<number> {
  const queries = new Set<string>();
  for (let offset = 0; offset < messages; offset += Math.ceil(messages / MESSAGES_SEARCHED)) {
    const message = source.selectFrom("messages").selectAll().orderBy("seq").limit(1).offset(offset);
    const words = wordsOf(
      textsOf(await message.executeTakeFirstOrThrow())
        .join(" ")
        .slice(0, 2000),
    );
    const last = words.at(-1) ?? "";
    for (const query of [`"${last}"`, [...last].slice(0, 4).join(""), `"${words.slice(0, 3).join(" ")}"`])
      queries.add(query);
  }
  let searches = 0;
  for (const query of queries) {
    const matches = matchesWords(query);
    if (!matches) continue;
    const found = sql`select count(*) as count, sum(seq) as sum from messages where ${matches}`;
    if (JSON.stringify(await all(source, found)) !== JSON.stringify(await all(target, found)))
      throw differs(`a search for ${query}`);
    searches++;
  }
  return searches;
}
