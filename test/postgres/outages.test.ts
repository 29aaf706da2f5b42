// What an outage that outlasts a caller's patience, or a lease, must not cost.
import { describe, expect, onTestFinished, test } from "vitest";
import { addAgent, ask, withKey } from "../http/agents.js";
import { gate } from "../support/gate.js";
import { eventually, makeHome, movableClock, newDatabaseUrl, note, open } from "../support/home.js";
import { query } from "../support/postgres.js";
import { overStdio, serve } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";
import { ownServer, startNetwork } from "./rig.js";

const MANUAL = { dispatch: "manual" };

describe("mail that is stored just before an outage is answered as accepted", () => {
  const subject = "The last before the outage";

  /** `start` opens a door on the home, and gives the call to make. */
  async function answerOf(start) {
    const url = newDatabaseUrl();
    const network = await startNetwork(url);
    const call = await start(makeHome(network.url));
    network.cutNextCommit("nothing", { stayDown: true, storing: subject });
    const answer = await call().finally(network.mend);
    expect([network.state.cuts, await query(url, "select subject from entries")]).toEqual([1, [{ subject }]]);
    return answer;
  }

  test("by the library", async () => {
    const entry = await answerOf(async (home) => {
      const mailroom = await open(home, MANUAL);
      return () => mailroom.enqueue(note({ subject }));
    });
    expect(entry).toMatchObject({ status: "pending", subject, duplicate: false });
  });

  test("by REST", async () => {
    const answer = await answerOf(async (home) => {
      const { api_key } = await addAgent(home, "ada");
      const server = withKey(await serve(home, MANUAL), api_key);
      return () => ask(server, "POST", "/email/send", { to: ["a@x.test"], subject, body_text: "Some text." });
    });
    expect(answer).toMatchObject({ status: 200, body: { status: "queued", delivery_type: "external" } });
  });

  test("by a tool that was to wait for the outcome, which says that its status may be old", async () => {
    const entry = await answerOf(async (home) => {
      const agent = await overStdio(home, MANUAL);
      return () => agent.call("email_enqueue", note({ subject, wait_seconds: 5 }));
    });
    expect(entry.status).toBe("pending");
    expect(entry.warnings.at(-1)).toMatch(/do not send it again.*may be out of date/);
  });
});

describe("a lease that runs out during an outage", () => {
  const LEASE = 600;
  const settings = { lease_seconds: LEASE };

  /** A node has heard the server accept a mail, and has been cut off from the database before it could say so. */
  async function cutOffWithReply(url) {
    const [network, reply, clock] = [await startNetwork(url), gate(), movableClock()];
    const smtp = await startSmtp({ hooks: { onData: () => reply.opened } });
    const holder = await open(makeHome(network.url), { ...settings, smtp_url: smtp.url }, { clock });
    onTestFinished(network.mend);
    onTestFinished(() => reply.open());
    await holder.enqueue(note());
    await eventually(smtp.subjects).toHaveLength(1);
    network.cut();
    reply.open();
    const mail = async () => (await query(url, "select state, lease_until from mails"))[0];
    const before = await mail();
    return {
      clock,
      mend: network.mend,
      state: async () => (await mail()).state,
      /** Until another node has acted on the lease. */
      noticed: () => eventually(mail).not.toEqual(before),
    };
  }

  test("is left to its holder by a node that was cut off too, and is back first", async () => {
    const url = newDatabaseUrl();
    const [holder, network] = [await cutOffWithReply(url), await startNetwork(url)];
    await open(makeHome(network.url), settings, { clock: holder.clock });
    network.cut();
    holder.clock.skip(LEASE + 1);
    network.mend();
    await holder.noticed();
    holder.mend();
    await eventually(holder.state).toBe("sent");
  });

  test("is given one more term, and no second, by a node that starts after a restart", async () => {
    const server = await ownServer();
    const holder = await cutOffWithReply(server.url);
    await server.stop();
    holder.clock.skip(LEASE + 1);
    await server.start();
    const other = await open(makeHome(server.url), settings, { clock: holder.clock });
    await holder.noticed();
    expect(await holder.state()).toBe("sending");

    holder.clock.skip(LEASE + 1);
    await other.flush();
    await eventually(holder.state).toBe("uncertain");
  });

  test("is recovered at once when only its holder was cut off", async () => {
    const url = newDatabaseUrl();
    const holder = await cutOffWithReply(url);
    holder.clock.skip(LEASE + 1);
    await open(makeHome(url), settings, { clock: holder.clock });
    await holder.noticed();
    expect(await holder.state()).toBe("uncertain");
  });
});
