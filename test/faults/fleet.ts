// A stdio server for each of the homes, which may be the same one. Each is replaced as soon as it is killed.
import { EventEmitter } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { onTestFinished } from "vitest";
import { CLI, variables } from "../support/processes.js";

export const IN_DOUBT = /may or may not have been stored.*"retryable":false/;

// The SDK's client adds a listener for each call that waits on a full pipe.
EventEmitter.defaultMaxListeners = 100;

/** `events` tells of each "call" as it is sent. `crashes` lists the processes that ended without being killed. */
export function startFleet(homes, settings) {
  const events = new EventEmitter();
  const crashes = [];
  let launched = 0;

  function launch(home) {
    const name = `process-${++launched}`;
    const env = variables(home, { ...settings, smtp_user: "mailroom", smtp_password: name });
    const transport = new StdioClientTransport({ command: process.execPath, args: [CLI], env, stderr: "pipe" });
    const client = new Client({ name: "fault-suite", version: "1" });
    const member = { name, home, client, transport, up: false, killed: false };
    let stderr = "";
    transport.stderr.on("data", (text) => {
      stderr = (stderr + text).slice(-2000);
    });
    member.gone = new Promise((resolve) => {
      client.onclose = () => {
        if (!member.killed) crashes.push(`${name} ended by itself: ${stderr}`);
        resolve();
      };
    });
    member.started = client.connect(transport).then(
      () => {
        member.up = true;
      },
      (error) => {
        if (!member.killed) throw new Error(`${name} did not start: ${stderr}`, { cause: error });
      },
    );
    return member;
  }

  function end(member) {
    member.killed = true;
    if (member.transport.pid) process.kill(member.transport.pid, "SIGKILL");
    return member.gone;
  }

  const members = homes.map(launch);
  onTestFinished(() => Promise.all(members.map(end)));

  async function running(slot) {
    for (;;) {
      const member = [members[slot], ...members].find((one) => one?.up);
      if (member) return member;
      await Promise.race(members.map(({ started }) => started));
    }
  }

  return {
    events,
    crashes,
    members,
    kill(member) {
      const gone = end(member);
      members[members.indexOf(member)] = launch(member.home);
      return gone;
    },
    /** Kills it, and starts no other in its place. */
    lose(member) {
      members.splice(members.indexOf(member), 1);
      return end(member);
    },
    add: (home) => members[members.push(launch(home)) - 1].started,
    /**
     * Undefined when a kill took the answer, or the database's was lost. A call that was refused because the database
     * is away is made again, as its error advises, with no key to save it if that was untrue. Any other failure is thrown.
     */
    async call(tool, args, slot = 0) {
      const member = await running(slot);
      const answer = member.client.callTool({ name: tool, arguments: args });
      events.emit("call", member.name);
      const result = await answer.catch((error) => (member.killed ? undefined : Promise.reject(error)));
      if (!result?.isError) return result?.structuredContent;
      const { text } = result.content[0];
      if (IN_DOUBT.test(text)) return undefined;
      if (!/PostgreSQL.*"retryable":true/.test(text)) throw new Error(`${tool} failed: ${text}`);
      return sleep(200).then(() => this.call(tool, args, slot));
    },
  };
}
