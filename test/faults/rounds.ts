// Plays a plan: hands in each round's mails while one of the processes is killed.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import fs from "fs-extra";

const LONGEST_AIM_MS = 10_000;

/**
 * Adds to `mails`. `acknowledged` maps a subject to the entry id that the tool gave, or to null for a dropped file.
 * A round may have something else go wrong `beforeKill`.
 */
export async function playRounds(rounds, { homes, fleet, witness, mails }) {
  const story = { acknowledged: new Map(), kills: [], lostAnswers: 0 };

  async function handIn(mail) {
    const { door, slot, afterMs, fields } = mail;
    const { subject } = fields;
    await sleep(afterMs);
    if (door === "file") {
      // A slow disk must not stop this process, which is also the SMTP server.
      const inOutbox = (name) => homes[slot].path("outbox", slot ? "email" : "", name);
      await fs.outputJson(homes[slot].path(`${subject}.json`), fields);
      await fs.ensureDir(inOutbox(""));
      await fs.rename(homes[slot].path(`${subject}.json`), inOutbox(`${subject}.json`));
      return void story.acknowledged.set(subject, null);
    }
    const keyed = door === "keyed tool";
    const entry = await fleet.call("email_enqueue", keyed ? { ...fields, idempotency_key: subject } : fields, slot);
    if (entry) return void story.acknowledged.set(subject, entry.id);
    story.lostAnswers++;
    if (keyed) return handIn({ ...mail, afterMs: 0 });
    // With no key the call cannot safely be repeated. Another mail takes its place, and both are checked.
    const standIn = { ...mail, afterMs: 0, fields: { ...fields, from: `re-${fields.from}`, subject: `re-${subject}` } };
    mails.push(standIn);
    return handIn(standIn);
  }

  async function victimOf({ moment, slot, afterMs, lagMs }) {
    if (moment === "any" || moment === "start") {
      await sleep(afterMs);
      return (moment === "start" && fleet.members.find(({ up }) => !up)) || fleet.members[slot];
    }
    await sleep(afterMs / 2);
    const { events } = moment === "data" ? witness : fleet;
    const [name] = await once(events, moment, { signal: AbortSignal.timeout(LONGEST_AIM_MS) }).catch(() => []);
    if (moment === "call") await sleep(lagMs);
    return fleet.members.find((member) => member.name === name) ?? fleet.members[slot];
  }

  async function strike(kill) {
    const victim = await victimOf(kill);
    story.kills.push({ name: victim.name, connections: witness.connectionsOf(victim.name) });
    await (kill.forGood ? fleet.lose(victim) : fleet.kill(victim));
  }

  for (const { kill, mails: share, beforeKill } of rounds) {
    if (kill.moment !== "start") await Promise.all(fleet.members.map(({ started }) => started));
    await Promise.all([Promise.resolve(beforeKill?.()).then(() => strike(kill)), ...share.map(handIn)]);
  }
  return story;
}
