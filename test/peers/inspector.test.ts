import { randomBytes } from "node:crypto";
import { join } from "node:path";
import fs from "fs-extra";
import { expect, test } from "vitest";
import { succeed } from "../support/commands.js";
import { FROM, makeHome } from "../support/home.js";
import { ROOT } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";

/** mcp.json makes the checkout the home, so the Inspector gets a copy of it. */
function copyCheckout() {
  const checkout = makeHome();
  for (const name of ["mcp.json", "package.json", "dist", "templates"])
    fs.copySync(join(ROOT, name), checkout.path(name));
  fs.symlinkSync(join(ROOT, "node_modules"), checkout.path("node_modules"));
  return checkout;
}

async function inspect(checkout, ...args) {
  const inspector = join(ROOT, "node_modules/.bin/mcp-inspector");
  const env = { HOME: checkout.path("user"), MCP_INSPECTOR_SECRET_STORE: "memory" };
  const target = ["--cli", "--config", "mcp.json", "--server", "mailroom"];
  return JSON.parse(await succeed(inspector, [...target, ...args], { cwd: checkout.root, env }));
}

test("the Inspector sends a mail with an attachment and a non-ASCII subject through mcp.json", async () => {
  const [checkout, smtp] = [copyCheckout(), await startSmtp()];
  checkout.write("mailroom.json", { from: FROM, smtp_url: smtp.url });
  const file = randomBytes(20_000);
  const { structuredContent: entry } = await inspect(
    checkout,
    ...["--method", "tools/call", "--tool-name", "email_enqueue", "--tool-arg"],
    'to=["a@x.test"]',
    "subject=über 会议 🎉",
    "body=Grüße",
    `attachments=${JSON.stringify([{ filename: "größe.bin", content: file.toString("base64") }])}`,
    "wait_seconds=30",
  );
  expect(entry.status).toBe("sent");

  expect(smtp.received).toHaveLength(1);
  const [{ parsed, to }] = smtp.received;
  expect(to).toEqual(["a@x.test"]);
  expect(parsed).toMatchObject({ subject: "über 会议 🎉", messageId: entry.message_id });
  expect(parsed.text.trim()).toBe("Grüße");
  expect(parsed.attachments[0].filename).toBe("größe.bin");
  expect(Buffer.from(parsed.attachments[0].content).equals(file)).toBe(true);
  expect(checkout.files("outbox/sent")).toEqual([`${entry.id}.json`]);
});

test("the Inspector's strict check accepts every tool's schema", async () => {
  const { tools } = await inspect(copyCheckout(), "--method", "tools/list", "--strict");
  expect(tools.map(({ name }) => name)).toContain("email_enqueue");
});
