// The console in a real browser, over the built command.
import { expect, test } from "vitest";
import { openConsole, seriousFaults } from "../support/browser.js";
import { eventually, makeHome, note } from "../support/home.js";
import { overStdio, run, serve } from "../support/processes.js";
import { startSmtp } from "../support/smtp.js";

async function setUp(more = {}, browser = {}) {
  const home = makeHome();
  const smtp = await startSmtp();
  const settings = { smtp_url: smtp.url, ...more };
  const server = await serve(home, settings);
  await run(home, ["agent", "add", "scout"]);
  const agent = await overStdio(home, settings, { args: ["--agent", "scout"] });
  const enqueue = (fields) => agent.call("email_enqueue", note(fields));
  const entry = async (id) => (await agent.call("outbox_list", { ids: [id] })).entries[0];
  return { home, smtp, server, agent, enqueue, entry, ...(await openConsole(home, browser)) };
}

test("an agent's held mail appears, is shown whole, is approved, and arrives over SMTP", async () => {
  const { page, visit, see, press, smtp, enqueue, entry } = await setUp({ approval: "external" });
  await visit("/approvals");
  await see("Nothing waits for approval");
  const { id } = await enqueue({
    subject: "The offer",
    bcc: ["quiet@x.test"],
    body: "Only in the text part",
    html: '<h1 style="color: rgb(1, 2, 3)">Ten per cent off</h1><a href="https://shop.invalid/real">Our shop</a>',
    attachments: [{ filename: "terms.txt", text: "The terms" }],
  });
  const heading = page.frameLocator("iframe").getByRole("heading", { name: "Ten per cent off" });
  expect(await heading.evaluate((element) => getComputedStyle(element).color)).toBe("rgb(1, 2, 3)");
  const shown = await page.getByRole("article").innerText();
  for (const text of [
    "All outside mail waits",
    'scout, through the MCP client "test-client"',
    "quiet@x.test Bcc",
    "terms.txt",
  ]) {
    expect(shown).toContain(text);
  }
  await page.getByRole("radio", { name: "Text" }).check();
  await see("Only in the text part");
  await page.getByRole("radio", { name: "Links" }).check();
  await see("https://shop.invalid/real");
  expect(smtp.received).toEqual([]);

  await press("Approve");
  await see("1 mail approved.");
  await eventually(async () => (await entry(id)).status).toBe("sent");
  expect(smtp.received.map(({ to, parsed }) => [to, parsed.subject])).toEqual([
    [["a@x.test", "quiet@x.test"], "The offer"],
  ]);
  await visit(`/queue/${id}`);
  expect(await page.locator(".timeline b").allInnerTexts()).toEqual(["Enqueued", "Held", "Approved", "Attempt 1"]);
});

test("the keyboard alone rejects with a reason that reaches the agent, and approves singly and in bulk", async () => {
  const { page, visit, see, smtp, enqueue, entry, dialogs } = await setUp({ approval: "external" });
  const ids = [];
  for (const subject of ["One", "Two", "Three", "Four", "Five"]) ids.push((await enqueue({ subject })).id);
  const opened = async (name) => {
    await page.getByRole("heading", { name, exact: true }).waitFor();
    await page.locator("#approve:enabled").waitFor();
  };
  const keys = async (...names) => {
    for (const name of names) await page.keyboard.press(name);
  };
  await visit("/approvals");
  await opened("One");
  await keys("r");
  await page.keyboard.type("Ask for a rate, not a price");
  await keys("Enter");
  await opened("Two");
  expect(await entry(ids[0])).toMatchObject({
    status: "cancelled",
    error: expect.stringContaining("Ask for a rate, not a price"),
  });

  await keys("a", "Enter");
  await opened("Three");
  await keys("x", "j");
  await opened("Four");
  await keys("x");
  await enqueue({ subject: "Six" });
  await see("Six");
  await keys("a", "Enter");
  await opened("Five");
  expect(dialogs).toEqual(["Approve 2 selected?"]);
  await eventually(() => smtp.subjects().sort()).toEqual(["Four", "Three", "Two"]);

  await page.getByLabel("Select all").check();
  await keys("r");
  await page.keyboard.type("Enough");
  await keys("Enter");
  await see("2 mails rejected.");
  expect((await entry(ids[4])).error).toContain("Enough");
});

test("the queue is live and filters, retries and cancels, and the switch holds mail back", async () => {
  const { page, visit, see, press, smtp, agent, enqueue, entry, server } = await setUp();
  await visit("/queue");
  await see("The queue is empty");
  const spam = await enqueue({ to: ["spam@x.test"], subject: "Refused at first" });
  const later = await enqueue({ subject: "For later", send_at: new Date(Date.now() + 86_400_000).toISOString() });
  await page.getByRole("row", { name: /Refused at first.*Failed/ }).waitFor();
  await page.getByRole("link", { name: "Pending 1" }).click();
  await page.waitForURL(/status=pending/);
  expect(await page.locator(".row").allInnerTexts()).toEqual(["For later"]);
  await page.getByRole("link", { name: "For later" }).click();
  await page.waitForURL(/queue\/\w+/);
  await press("Cancel entry");
  await see("The entry is cancelled.");
  expect((await entry(later.id)).status).toBe("cancelled");

  await visit("/queue?agent=owner");
  await see("No entry matches");
  await visit("/queue?agent=scout&q=SPAM@");
  expect(await page.locator(".row").allInnerTexts()).toEqual(["Refused at first"]);
  await visit(`/queue/${spam.id}`);
  await see("Looks like spam");
  smtp.state.relent = true;
  await press("Retry");
  await see("Attempt 2");
  expect(smtp.subjects()).toEqual(["Refused at first"]);

  await visit("");
  await press("Pause all sending");
  await see("Mail is still accepted, and waits.");
  await enqueue({ subject: "During the pause" });
  await agent.call("email_flush", { timeout_seconds: 2 });
  await page.getByRole("link", { name: "During the pause" }).waitFor();
  expect(smtp.received).toHaveLength(1);
  await press("Resume sending");
  await see("Nothing waits.");
  expect(smtp.subjects()).toContain("During the pause");

  await smtp.stop();
  await enqueue({ subject: "While the server is down" });
  await see("Failing");
  server.child.kill();
  await see("Mailroom does not answer");
});

test("a newcomer sees captured mail, and a reply joins its thread and is found by search", async () => {
  const { home, page, visit, see, agent, enqueue } = await setUp({ smtp_url: undefined });
  await visit("/mail");
  await see("Your first mail will appear here");
  const { message_id } = await enqueue({ subject: "My first mail", body: "It works." });
  await page.getByRole("link", { name: "My first mail" }).click();
  await see("Captured: nothing left this machine");
  await see("It works.");
  const input = `Subject: Re: My first mail\nIn-Reply-To: ${message_id}\nContent-Type: text/html\n\n<p>Splendid news</p>`;
  await run(home, ["ingest", "-", "--agent", "scout"], {}, { input });
  await see("Splendid news");

  await visit("/mail");
  expect(await page.locator(".row").allInnerTexts()).toEqual(["Re: My first mail"]);
  await page.keyboard.press("/");
  await page.keyboard.type("splendid\n");
  await page.waitForURL(/q=splendid/);
  await page.getByRole("link", { name: "Re: My first mail" }).click();
  await page.frameLocator("iframe").getByText("Splendid news").waitFor();
  expect((await agent.call("inbox_list")).unread_count).toBe(1);
});

test("agents, their keys, lists and suppressions are managed, and agents feel it at once", async () => {
  const { home, page, visit, see, press, agent, enqueue, smtp } = await setUp();
  const listed = async () => (await run(home, ["agent", "list", "--json"])).json().agents;
  const takeKey = async () => {
    await see("This key is shown only now.");
    const key = await page.getByLabel("The new key").inputValue();
    await Promise.all([page.waitForEvent("load"), press("I have copied it")]);
    expect(await page.content()).not.toContain(key);
    return key;
  };
  await visit("/agents");
  await page.getByLabel("Id").fill("clerk");
  await press("Add agent");
  const key = await takeKey();
  expect(key).toMatch(/^mr_.{43}$/);
  await visit("/agents/clerk");
  await press("Rotate");
  expect(await takeKey()).not.toBe(key);
  await press("Revoke");
  await see("It has no key");
  await page.getByLabel("Read-only key").check();
  await press("Add key");
  await takeKey();
  await page.getByLabel("Tier").selectOption("trusted");
  await page.getByLabel("Allowed recipients").fill("@x.test, b@y.test");
  await press("Save");
  await see("Saved.");
  expect((await listed())[0]).toMatchObject({
    tier: "trusted",
    allow_recipients: ["@x.test", "b@y.test"],
    keys: [{ read_only: true }],
  });
  await press("Remove agent");
  await see("The agent is removed.");
  expect(await listed()).toHaveLength(1);

  await visit("/agents/scout");
  await page.getByLabel("Reason").fill("too eager");
  await press("Freeze");
  await see("Its sending is frozen: too eager.");
  expect((await agent.refusal("email_enqueue", note())).message).toContain("too eager");
  await press("Unfreeze");
  await see("It may send again.");

  await visit("/lists");
  await page.getByLabel("Id", { exact: true }).fill("oncall");
  await press("Add list");
  await see("0 members");
  await page.getByLabel("Member").fill("pager@x.test");
  await press("Subscribe");
  await see("1 member");
  await enqueue({ to: ["oncall@agents.localhost"] });
  await eventually(() => smtp.received[0]?.to).toEqual(["pager@x.test"]);
  await press("Unsubscribe");
  await see("0 members");
  await press("Remove list");
  await see("No mailing lists yet");

  await visit("/suppressions");
  await page.getByLabel("Address", { exact: true }).fill("a@x.test");
  await press("Suppress");
  await see("No mail goes to a@x.test now.");
  expect((await agent.refusal("email_enqueue", note())).message).toContain("a@x.test");
  await press("Allow again");
  await see("No address is suppressed");
  expect((await enqueue({ wait_seconds: 30 })).status).toBe("sent");
});

test("a template's preview follows its context as it is typed, and a fault is named", async () => {
  const { home, page, visit, see } = await setUp();
  home.write("templates/hello/template.html", "<h1>Hello, {{name}}</h1>");
  home.write("templates/hello/sample.json", { name: "</textarea>world" });
  await visit("/templates?name=hello");
  await page.frameLocator("iframe").getByText("Hello, </textarea>world").waitFor();
  await page.getByLabel("Context").fill('{"name": ');
  await see("The context cannot be read");
  await page.getByLabel("Context").fill('{"name": "again"}');
  await page.frameLocator("iframe").getByText("Hello, again").waitFor();
  expect(await page.locator("#preview-fault").isVisible()).toBe(false);
});

test("signing out ends the session, and a used link says that it is used", async () => {
  const { page, visit, see, press, link } = await setUp();
  await press("Sign out");
  await see("You are signed out.");
  expect((await visit("/queue")).status()).toBe(401);
  await page.goto(link);
  await see("This link has been used");
  expect(await seriousFaults(page)).toEqual([]);
});

test.each([1280, 390])(
  "at %i pixels, axe finds no serious fault and no page overflows, empty or filled",
  async (width) => {
    const { home, page, visit, press, enqueue } = await setUp(
      { approval: "external" },
      { viewport: { width, height: 800 } },
    );
    const check = async (...paths) => {
      for (const path of paths) {
        await visit(path);
        if (path === "/templates") await page.locator("iframe").waitFor();
        expect(await seriousFaults(page), path).toEqual([]);
        expect(await page.evaluate(() => document.documentElement.scrollWidth), path).toBeLessThanOrEqual(width);
      }
    };
    const lists = ["", "/approvals", "/queue", "/mail", "/lists", "/suppressions"];
    await check(...lists, "/templates", "/nothing");

    const long = "x".repeat(60);
    const attachments = [{ filename: `${long}.txt`, text: "a" }];
    const held = await enqueue({
      to: [`${long}@x.test`],
      subject: long.repeat(3),
      markdown: "[A link](https://x.invalid)",
      attachments,
    });
    await enqueue({ body: "-----BEGIN PRIVATE KEY-----", in_reply_to: held.message_id });
    await enqueue({ to: ["owner@agents.localhost"] });
    await run(home, ["mailing-list", "add", "oncall", "--outside"]);
    await run(home, ["mailing-list", "subscribe", "oncall", "scout"]);
    await run(home, ["suppression", "add", `${long}@y.test`]);
    await visit("");
    await Promise.all([page.waitForEvent("load"), press("Pause all sending")]);
    await check(
      ...lists,
      "/agents",
      "/agents/scout",
      `/queue/${held.id}`,
      `/mail/${held.thread_id}`,
      "/approvals?mail=1",
    );
    await press("Reject…");
    expect(await seriousFaults(page)).toEqual([]);
  },
);
