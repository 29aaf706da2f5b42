import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "fs-extra";
import PostalMime from "postal-mime";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { shellVariables, succeed } from "../support/commands.js";
import { eventually, FROM, makeHome, note } from "../support/home.js";
import { overHttp } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";
import { npm, scratchFolder, snapshotRepository } from "./checkout.js";

const path = scratchFolder();
const clone = path("clone");

beforeAll(async () => {
  await snapshotRepository(path("origin"));
  await succeed("git", ["clone", path("origin"), clone]);
  await npm(clone, "install");
}, 900_000);
afterAll(() => fs.remove(path()), 900_000);

/** In a process group of its own, so that it can be stopped as Ctrl-C would. */
function npmStart() {
  const child = spawn("npm", ["start"], { cwd: clone, env: shellVariables({ MAILROOM_PORT: "0" }), detached: true });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      output += text;
    });
  }
  const closed = once(child, "close");
  onTestFinished(async () => {
    if (child.exitCode === null) process.kill(-child.pid, "SIGINT");
    await closed;
  });
  return () => output;
}

test("after npm install, npm start serves and prints a client configuration that works as it is", async () => {
  const output = npmStart();
  await eventually(output, 60_000).toMatch(/\n}\n/);
  const [address] = output().match(/http:\/\/127\.0\.0\.1:\d+\/mcp/);
  const { mailroom } = JSON.parse(output().match(/^\{$.*^\}$/ms)[0]).mcpServers;
  expect(mailroom.url).toBe(address);

  const agent = await overHttp(mailroom);
  const entry = await agent.call("email_enqueue", note({ wait_seconds: 30 }));
  expect(entry).toMatchObject({ status: "captured", captured_file: `${clone}/captured/${entry.id}.eml` });
  // Neither the key nor anyone's mail may end up in a commit.
  expect(await succeed("git", ["status", "--porcelain", "--", ":!package-lock.json"], { cwd: clone })).toBe("");
});

test("npm run demo shows a thread and where its mail went, and sends nothing whatever the settings say", async () => {
  const [home, smtp] = [makeHome(), await startSmtp()];
  const settings = { transport: "smtp", smtp_url: smtp.url, from: FROM };
  home.write("mailroom.json", settings);
  fs.writeJsonSync(`${clone}/mailroom.json`, settings);
  onTestFinished(() => fs.remove(`${clone}/mailroom.json`));
  const env = {
    MAILROOM_HOME: home.root,
    MAILROOM_TRANSPORT: "smtp",
    MAILROOM_SMTP_URL: smtp.url,
    MAILROOM_FROM: FROM,
    TMPDIR: path(),
  };

  const output = await succeed("npm", ["run", "demo"], { cwd: clone, env });
  const [first, reply] = await Promise.all(
    output.match(/\S+\.eml/g).map((file) => PostalMime.parse(fs.readFileSync(file))),
  );
  expect(reply.inReplyTo).toBe(first.messageId);
  expect(output).toContain(`1. ${first.subject}: `);
  expect(output).toContain(`2. ${reply.subject}: ${reply.text.trim()}`);
  expect(output).toContain("nothing left this machine");
  expect(smtp.state.connections).toBe(0);
  expect(fs.readdirSync(home.root)).toEqual(["mailroom.json"]);
});
