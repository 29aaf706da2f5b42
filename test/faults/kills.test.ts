// FAULT_MAILS, FAULT_KILLS and FAULT_SEED set the size and the seed.
// A seed repeats the plan; where each kill lands also depends on the scheduler.
import fs from "fs-extra";
import { expect, test } from "vitest";
import { makeHome } from "../support/home.js";
import { startFleet } from "./fleet.js";
import { planRounds } from "./plan.js";
import * as promises from "./promises.js";
import { playRounds } from "./rounds.js";
import { startWitness } from "./witness.js";

const size = {
  mails: Number(process.env.FAULT_MAILS ?? 2000),
  kills: Number(process.env.FAULT_KILLS ?? 50),
  seed: Number(process.env.FAULT_SEED ?? 1),
};

// Short enough for a quick run, and long enough that a busy machine does not pass for a dead process or server.
const SETTINGS = { retry_base_seconds: 0.2, lease_seconds: 6, smtp_timeout_seconds: 6 };
const PATIENCE = { timeout: 180_000, interval: 500 };

test(`${size.mails} mails keep every promise through ${size.kills} kills, with seed ${size.seed}`, async () => {
  const rounds = planRounds(size);
  const mails = rounds.flatMap((round) => round.mails);
  const [home, witness] = [makeHome(), await startWitness(mails)];
  const fleet = startFleet(home, { ...SETTINGS, smtp_url: witness.url });

  const { acknowledged, kills, lostAnswers } = await playRounds(rounds, { home, fleet, witness, mails });
  await drain(home, fleet);

  const entries = await listAll(fleet);
  const rows = promises.recipientRows(mails, entries, witness.received);
  const doubts = promises.doubtsByConnection(rows, witness);
  const asked = (fate) => witness.state.rcpts.filter((address) => address.startsWith(fate));
  const kept = (fate) => witness.received.filter(({ to }) => to.some((address) => address.startsWith(fate)));
  const faults = {
    greylisted: new Set(asked("grey")).size,
    refused: new Set([...asked("refuse"), ...asked("spam")]).size,
    dropped: new Set(asked("drop")).size,
    hung_up: kept("hangup").length,
    silent: kept("silent").length,
    lost_answers: lostAnswers,
    connections_killed: kills.flatMap(({ connections }) => connections).length,
    uncertain_by_kill: doubts.size,
  };
  const counts = { ...size, acknowledged: acknowledged.size, in_ledger: entries.length };
  for (const { status } of entries) counts[status] = (counts[status] ?? 0) + 1;
  counts.recipients = rows.length;
  counts.arrived = rows.filter(({ arrivals }) => arrivals.length > 0).length;
  counts.twice = promises.arrivedTwice(rows).length;
  console.log(
    Object.entries({ ...counts, ...faults })
      .map((pair) => pair.join("="))
      .join(" "),
  );

  const breaches = {
    "no process ends by itself": fleet.crashes,
    "no acknowledged mail is missing from the ledger": promises.missingFromLedger(rows, acknowledged),
    "no mail is in the ledger twice": promises.admittedTwice(entries),
    "nothing arrives twice": promises.arrivedTwice(rows),
    "everything called sent arrived": promises.sentButAbsent(rows),
    "nothing else arrived unless it is uncertain": promises.arrivedUnreported(rows),
    "what arrives is what was accepted": promises.arrivedAltered(rows),
    "only a refusal fails a recipient": promises.givenUpWithoutCause(rows),
    "a kill leaves at most one uncertain mail for each open connection": promises.needlessDoubts(doubts, kills),
    "each entry has one true receipt": promises.withoutOneTrueReceipt(entries, receiptsIn(home)),
    "the outbox holds nothing but receipts": outboxFiles(home).filter((path) => !RECEIPT.test(path)),
    "every kind of fault happened": Object.keys(faults).filter((fault) => faults[fault] === 0),
  };
  for (const [promise, found] of Object.entries(breaches)) expect.soft(found, promise).toEqual([]);
  expect([acknowledged.size, kills.length]).toEqual([size.mails, size.kills]);
});

const RECEIPT = /^(sent|failed)\/[^.].*\.json$/;

function outboxFiles(home) {
  return ["", "email/", "sent/", "failed/"].flatMap((folder) =>
    home.files(`outbox/${folder}`).map((name) => folder + name),
  );
}

function receiptsIn(home) {
  return outboxFiles(home)
    .filter((path) => RECEIPT.test(path))
    .map((path) => ({ ...home.json(`outbox/${path}`), folder: path.split("/")[0] }));
}

/** The queue must empty with no help. Only then does a flush sweep up after the kills. */
async function drain(home, fleet) {
  const waiting = async () => {
    const lists = ["pending", "sending"].map((status) => fleet.call("outbox_list", { status }));
    const files = outboxFiles(home).filter((path) => path.endsWith(".json") && !RECEIPT.test(path));
    return [...(await Promise.all(lists)).flatMap(({ entries }) => entries), ...files];
  };
  await expect.poll(waiting, PATIENCE).toEqual([]);
  await fleet.call("email_flush", {});
  // A killed process's work file is removed only once it is too old to be a live one's.
  const longAgo = new Date(Date.now() - 3_600_000);
  for (const path of outboxFiles(home).filter((path) => !RECEIPT.test(path))) {
    await fs.utimes(home.path("outbox", path), longAgo, longAgo).catch((error) => expect(error.code).toBe("ENOENT"));
  }
  await fleet.call("email_flush", {});
}

async function listAll(fleet) {
  const entries = [];
  let cursor = null;
  do {
    const page = await fleet.call("outbox_list", { limit: 1000, cursor });
    entries.push(...page.entries);
    cursor = page.next_cursor;
  } while (cursor);
  return entries;
}
