// Takes the files of finished entries out of the queue, and leaves receipts in sent/ and failed/.
import { dirname, join } from "node:path";
import fs from "fs-extra";
import { isoTime } from "../core/clock.js";
import { createFile, ignoring, linkIfFree, replaceFile, syncFolder } from "../core/durable.js";
import { messageOf } from "../core/errors.js";
import { sha256 } from "../core/ids.js";
import type { JsonObject } from "../core/json.js";
import { findEntry, recordReceipt } from "../store/entries.js";
import { claimFinishedFiles, forgetFile, hasFinishedFiles } from "../store/files.js";
import { getMail, recipientsOf } from "../store/mails.js";
import type { EntryRow, FileRow, MailRow } from "../store/schema.js";
import { prettyJson } from "./entry-file.js";
import { publishFile, signatureOf, statIfPresent, workFileOf } from "./folder.js";
import { isNested, OUTCOME_KEYS, parseEntryFile, withoutKeys } from "./formats.js";
import { leaseMs, type Outbox } from "./outbox.js";

/** Beside a file that failed before it became a mail, whose own bytes are kept as they were. */
export const CAUSE_SUFFIX = ".error.txt";

export async function fileReceipts(outbox: Outbox): Promise<void> {
  const { store, clock, log } = outbox;
  for (;;) {
    // A short lease on mail must not let a second process in while this one still moves files.
    const files = await store.write((tx) => claimFinishedFiles(tx, clock.now(), Math.max(leaseMs(outbox), 5000)));
    if (files.length === 0) return;
    const results = await Promise.allSettled(files.map((file) => putAway(outbox, file)));
    store.announce();
    const failure = results.find((result) => result.status === "rejected");
    if (failure)
      return log.warn({}, `A receipt could not be written, and will be tried again: ${messageOf(failure.reason)}`);
  }
}

/** Waits a little, too, for receipts that another process is writing. */
export async function settleReceipts(outbox: Outbox, entryIds?: string[]): Promise<void> {
  const { store, config } = outbox;
  if (config.settings.read_only || !(await hasFinishedFiles(store.db, entryIds))) return;
  const settled = async () => !(await hasFinishedFiles(store.db, entryIds));
  // The outcome is in the ledger already, so a fault here is no reason to fail the caller.
  await fileReceipts(outbox).catch((error) => outbox.log.warn({}, `Receipts are delayed: ${messageOf(error)}`));
  await store.changes.until(settled, 3000);
}

/**
 * The file becomes a dot-file first and is deleted last. So after a crash, a file under the old name is
 * known to be a new mail, and the old one is never read again as new.
 */
async function putAway(outbox: Outbox, file: FileRow): Promise<void> {
  const { store, config } = outbox;
  const aside = workFileOf(config.home.outbox, file, "done");
  const resumed = statIfPresent(aside) !== undefined;
  const taken = resumed || (await takeFile(config.home.outbox, file, aside));
  const entry = await findEntry(store.db, file.entry_id);
  const receipt = entry && (await writeReceipt(outbox, file, entry, taken ? aside : undefined, resumed));
  if (taken) await syncFolder(dirname(aside));
  await store.write(async (tx) => {
    if (receipt && file.role !== "duplicate") await recordReceipt(tx, file.entry_id, receipt);
    await forgetFile(tx, file.token);
  });
  if (taken) await fs.unlink(aside).catch(ignoring("ENOENT"));
}

/** False when the file is gone, or has become another mail since it was admitted. */
async function takeFile(folder: string, file: FileRow, aside: string): Promise<boolean> {
  if (file.path === null) return false;
  const path = join(folder, file.path);
  if (file.role === "written" && !statIfPresent(path)) await publishFile(folder, file);
  const stats = statIfPresent(path);
  if (!stats?.isFile()) return false;
  const signature = signatureOf(stats);
  // A file past the size limit was never read, and has no hash.
  const bytes = file.hash ? await fs.readFile(path).catch(ignoring("ENOENT")) : undefined;
  if (file.hash ? !bytes || sha256(bytes) !== file.hash : signature !== file.signature) return false;

  await fs.rename(path, aside).catch(ignoring("ENOENT"));
  const moved = statIfPresent(aside);
  if (!moved || signatureOf(moved) === signature) return moved !== undefined;
  // The producer reused the name in that instant, so this is new mail and goes back.
  if (!(await linkIfFree(aside, path))) await linkIfFree(aside, join(dirname(path), `${file.token}.json`));
  await fs.unlink(aside);
  return false;
}

/** Gives the receipt's path in the outbox, if one is kept. */
async function writeReceipt(
  outbox: Outbox,
  file: FileRow,
  entry: EntryRow,
  original: string | undefined,
  resumed: boolean,
) {
  const { store, config } = outbox;
  const keep = (folder: string, content: () => string | AsyncIterable<Buffer>) =>
    keepAs(config.home.outbox, folder, file, content, resumed);
  if (entry.status === "failed" && entry.mail_id === null && file.role !== "duplicate") {
    if (!original) return undefined;
    const receipt = await keep("failed", () => fs.createReadStream(original));
    await replaceFile(join(config.home.outbox, receipt + CAUSE_SUFFIX), `${entry.error}\n\nEntry ${entry.id}\n`, {
      via: config.home.outbox,
    });
    return receipt;
  }
  // Whoever deleted or edited the file knows what became of it.
  if (!original && (entry.status === "cancelled" || file.role === "duplicate")) return undefined;

  const mail = entry.mail_id === null ? undefined : await getMail(store.db, entry.mail_id);
  const fields = (original && (await readFields(outbox, original))) || summaryOf(entry, mail);
  const outcome = file.role === "duplicate" ? { status: "duplicate", duplicate_of: entry.id } : outcomeOf(entry, mail);
  const delivered = ["sent", "captured", "duplicate"].includes(outcome.status);
  // OSA-Mailer's producers take a file's absence as its receipt.
  if (delivered && file.role !== "written" && isNested(fields)) return undefined;
  const content = prettyJson({ ...withoutKeys(fields, [...OUTCOME_KEYS, "status", "entry_id"]), ...outcome });
  return keep(delivered || outcome.status === "partial" ? "sent" : "failed", () => content);
}

async function readFields({ config }: Outbox, path: string): Promise<JsonObject | undefined> {
  const bytes = await fs.readFile(path);
  try {
    return parseEntryFile(bytes, config.settings, []);
  } catch {
    // The process that admitted it had another code page or limit.
    return undefined;
  }
}

/** Stands in for an entry's own fields when its file is gone. */
export function summaryOf(entry: EntryRow, mail: MailRow | undefined): JsonObject {
  return { subject: entry.subject, from: mail?.sender, entry_id: entry.id };
}

function outcomeOf(entry: EntryRow, mail: MailRow | undefined) {
  const { status } = entry;
  const stamp = { sent: "sent_at", partial: "sent_at", captured: "captured_at", cancelled: "cancelled_at" }[
    status as string
  ];
  return {
    status,
    [stamp ?? "failed_at"]: isoTime(mail?.finished_at ?? entry.created_at),
    error: entry.error ?? mail?.error ?? undefined,
    entry_id: entry.id,
    message_id: mail?.message_id,
    resend_id: mail?.provider_id ?? undefined,
    captured_file: mail?.captured_file ?? undefined,
    recipient_outcomes:
      mail && recipientsOf(mail).map(({ address, status, response }) => ({ address, status, response })),
  };
}

/** Never overwrites: a reused name gets the file's token added. */
async function keepAs(
  outboxFolder: string,
  folder: string,
  file: FileRow,
  content: () => string | AsyncIterable<Buffer>,
  resumed: boolean,
): Promise<string> {
  // Room is left for the token and the cause's suffix within a file system's 255 bytes.
  const stem = Buffer.from(file.name.replace(/\.json$/i, ""))
    .subarray(0, 200)
    .toString()
    .replace(/\uFFFD$/, "");
  const plain = `${folder}/${Buffer.byteLength(file.name) > 205 ? `${stem}.json` : file.name}`;
  if (await createFile(join(outboxFolder, plain), content(), { via: outboxFolder })) return plain;
  if (resumed && (await fs.readFile(join(outboxFolder, plain), "utf8")) === content()) return plain;
  const unique = `${folder}/${stem}.${file.token}.json`;
  await replaceFile(join(outboxFolder, unique), content(), { via: outboxFolder });
  return unique;
}
