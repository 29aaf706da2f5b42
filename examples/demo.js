// `npm run demo`: an MCP client enqueues a mail, flushes, replies and reads the thread. Nothing leaves this machine.
import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";

// A scratch home has no mailroom.json, and the SDK passes on none of your MAILROOM_ variables.
const home = mkdtempSync(join(tmpdir(), "mailroom-demo-"));
const client = new Client({ name: "demo", version: "1.0.0" });
await client.connect(
  new StdioClientTransport({
    command: process.execPath,
    args: [fileURLToPath(new URL("../dist/cli.js", import.meta.url)), "stdio", "--home", home],
    env: { MAILROOM_TRANSPORT: "capture", MAILROOM_DISPATCH: "manual" },
  }),
);

async function call(name, args = {}) {
  console.log(`\n> ${name} ${JSON.stringify(args)}`);
  const result = await client.callTool({ name, arguments: args });
  if (result.isError) throw new Error(result.content[0].text);
  return result.structuredContent;
}

async function flush() {
  const { entries } = await call("email_flush");
  for (const { subject, status, captured_file } of entries) console.log(`"${subject}" is ${status}: ${captured_file}`);
  return entries;
}

try {
  const to = ["Ada <ada@example.com>"];
  const first = await call("email_enqueue", { to, subject: "Nightly build", markdown: "The build **failed**." });
  console.log(`It is ${first.status}, and safe on disk: ${join(home, "outbox", `${first.id}.json`)}`);
  await flush();

  const reply = await call("email_enqueue", {
    to,
    subject: "Re: Nightly build",
    body: "Fixed. The log is attached.",
    attachments: [{ filename: "build.log", text: "All tests passed.\n" }],
    in_reply_to: first.message_id,
  });
  console.log(`It is ${reply.status}, in thread ${reply.thread_id}`);
  const [last] = await flush();

  const { messages } = await call("thread_get", { thread_id: first.thread_id });
  for (const [index, { subject, body_text }] of messages.entries()) {
    console.log(`${index + 1}. ${subject}: ${body_text.trim()}`);
  }

  console.log(`\n${last.reason}\nThe mails, their receipts and the log are in ${home}`);
} finally {
  await client.close();
}
