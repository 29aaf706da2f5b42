import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import fs from "fs-extra";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { attempt, shellVariables, succeed } from "../support/commands.js";
import { FROM, makeHome } from "../support/home.js";
import { ROOT } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";
import { npm, scratchFolder, snapshotRepository } from "./checkout.js";

const path = scratchFolder();
const { devDependencies } = fs.readJsonSync(join(ROOT, "package.json"));

const PROGRAM = `
import { type Entry, MailroomError, openMailroom } from "mailroom-mcp";

const mailroom = await openMailroom({ home: process.argv[2], settings: { transport: "capture" } });
const { id } = await mailroom.enqueue({ to: ["a@x.test"], subject: "Typed", template: "alert", context: { title: "Hi" } });
const entry: Entry = await mailroom.waitFor(id, 30);
const code = await mailroom.show("nothing").catch((error) => error instanceof MailroomError && error.code);
await mailroom.close();
console.log(entry.status, code);
`;

// Types that had decayed to `any` would let each of these through.
const MISUSES = [
  'await openMailroom({ settings: { transport: "pigeon" } });',
  'await mailroom.enqueue({ to: 1, subject: "" });',
  'entry.status = "delivered";',
  "(await mailroom.flush()).nothing;",
  "(await mailroom.list()).entries[0]?.nothing;",
  "(await mailroom.account()).nothing;",
];

const SOURCES = {
  async "npm pack"(repository) {
    const packer = path("packer");
    await succeed("git", ["clone", repository, packer]);
    fs.symlinkSync(fs.realpathSync(join(ROOT, "node_modules")), join(packer, "node_modules"));
    await npm(packer, "pack");
    const tarball = fs.readdirSync(packer).find((name) => name.endsWith(".tgz"));
    return join(packer, tarball);
  },
  "a git URL": (repository) => `git+file://${repository}`,
};

beforeAll(() => snapshotRepository(path("origin")), 900_000);
afterAll(() => fs.remove(path()), 900_000);

describe.each(Object.entries(SOURCES))("installed from %s", (name, sourceOf) => {
  const project = path(name);
  const tsc = (...args) =>
    attempt(
      join(ROOT, "node_modules/.bin/tsc"),
      ["--strict", "--module", "nodenext", "--target", "es2023", "--types", "node", ...args],
      { cwd: project },
    );

  beforeAll(async () => {
    fs.outputJsonSync(join(project, "package.json"), { name: "consumer", private: true, type: "module" });
    await npm(project, "install", await sourceOf(path("origin")), `@types/node@${devDependencies["@types/node"]}`);
  }, 900_000);

  test("the mailroom command sends a bundled template for an MCP client, from any working folder", async () => {
    const [user, elsewhere, smtp] = [makeHome(), makeHome(), await startSmtp()];
    const env = {
      PATH: `${join(project, "node_modules/.bin")}:${shellVariables().PATH}`,
      HOME: user.root,
      MAILROOM_FROM: FROM,
      MAILROOM_SMTP_URL: smtp.url,
    };
    const client = new Client({ name: "test-client", version: "1" });
    await client.connect(new StdioClientTransport({ command: "mailroom", env, cwd: elsewhere.root }));
    onTestFinished(() => client.close());
    const call = async (name, args) => {
      const result = await client.callTool({ name, arguments: args });
      expect(result.isError, result.content[0].text).toBeFalsy();
      return result.structuredContent;
    };

    const context = (await call("template_list", {})).templates.find(({ name }) => name === "alert").sample_context;
    const entry = await call("email_enqueue", {
      to: ["a@x.test"],
      subject: "über 会议 🎉",
      template: "alert",
      context,
      attachments: [{ filename: "größe.txt", text: "Grüße" }],
    });
    expect((await call("email_flush", {})).entries).toMatchObject([{ id: entry.id, status: "sent" }]);
    expect((await call("thread_get", { thread_id: entry.thread_id })).messages).toMatchObject([{ status: "sent" }]);

    expect(smtp.subjects()).toEqual(["über 会议 🎉"]);
    const [{ parsed }] = smtp.received;
    expect(parsed.html).toMatch(new RegExp(`<h1[^>]* style="[^>]*>${context.title}</h1>`));
    expect(parsed.text).toContain(context.details.Host);
    expect(Buffer.from(parsed.attachments[0].content).toString()).toBe("Grüße");
    expect(fs.readdirSync(elsewhere.root)).toEqual([]);
    expect(user.files(".local/share/mailroom/outbox/sent")).toHaveLength(1);
  });

  test.each(["true", "false"])("a program on the library compiles with skipLibCheck %s, and runs", async (skip) => {
    fs.writeFileSync(join(project, "program.ts"), PROGRAM);
    expect(await tsc("--skipLibCheck", skip, "program.ts")).toMatchObject({ code: 0, stdout: "" });
    const output = await succeed(process.execPath, ["program.js", makeHome().root], { cwd: project });
    expect(output).toBe("captured not_found\n");
  });

  test("the library's types refuse misuse", async () => {
    fs.writeFileSync(join(project, "misuse.ts"), PROGRAM + MISUSES.join("\n"));
    const { stdout } = await tsc("--skipLibCheck", "--noEmit", "misuse.ts");
    const lines = (PROGRAM + MISUSES.join("\n")).split("\n");
    expect([...stdout.matchAll(/^misuse\.ts\((\d+),/gm)].map(([, line]) => lines[line - 1])).toEqual(MISUSES);
  });
});
