// What a mail can and cannot do in the browser that shows it.
import { once } from "node:events";
import { createServer } from "node:http";
import fs from "fs-extra";
import { expect, onTestFinished, test } from "vitest";
import { openConsole } from "../support/browser.js";
import { makeHome } from "../support/home.js";
import { openReceiving } from "../support/mail.js";
import { serve } from "../support/processes.js";

const PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==";

/** Another site on this machine. It counts connections, since a preconnect makes no request. */
async function startSite(page = "") {
  const seen = { connections: 0 };
  const server = createServer((_request, response) => response.setHeader("content-type", "text/html").end(page));
  server.on("connection", () => seen.connections++).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { seen, url: `http://127.0.0.1:${server.address().port}` };
}

const markupFor = (url) => `
  <meta http-equiv="refresh" content="0; url=${url}/refresh"><base href="${url}/">
  <link rel="preconnect" href="${url}"><link rel="stylesheet" href="${url}/a.css"><link rel="prefetch" href="${url}/p">
  <style>@import "${url}/b.css"; @font-face { font-family: f; src: url(${url}/f) } p { font-family: f; background: url(${url}/c) }</style>
  <p>The visible words</p><a href="${url}/link" ping="${url}/ping">A link</a>
  <form action="${url}/form"><button>A button</button></form>
  <script>alert("script"); fetch("${url}/script")</script><script src="${url}/a.js"></script>
  <img src="${url}/a.png" srcset="${url}/b.png 2x" onerror="alert('handler')"><img alt="Inline" src="cid:dot@x.test">
  <svg onload="alert('svg')"><image href="${url}/svg.png"/></svg><video src="${url}/v" poster="${url}/v.png" autoplay></video>
  <iframe src="${url}/frame"></iframe><iframe srcdoc="&lt;link rel=preconnect href=${url}&gt;"></iframe>
  <object data="${url}/o"></object><embed src="${url}/e">`;

test("markup in a subject, sender, body and file name shows as text, runs nothing and causes no request", async () => {
  const home = makeHome();
  const site = await startSite();
  await serve(home);
  const mailroom = await openReceiving(home, { approval: "external" });
  const subject = `</title><script>alert("subject")</script>"><img src=${site.url}/subject>`;
  const [name, filename] = ["<img src=x onerror=alert(1)>", "<img src=x onerror=alert(2)>.html"];
  const [text, html] = [`</pre><img src=${site.url}/text>`, markupFor(site.url)];

  const held = await mailroom.enqueue({
    ...{ to: ["a@x.test"], from: `"${name}" <owner@mailroom.test>`, subject, body: text, html },
    attachments: [{ filename, text: html, content_type: "text/html" }],
  });
  const received = await mailroom.receive({
    ...{ from: { name, address: "a@x.test" }, subject, text, html },
    attachments: [
      { filename, content: html, contentType: "text/html" },
      { filename: "dot.png", cid: "dot@x.test", content: Buffer.from(PIXEL, "base64") },
    ],
  });

  const { page, visit, see, dialogs } = await openConsole(home);
  const answered = [];
  page.on("response", (response) => answered.push(new URL(response.url()).pathname));
  for (const path of ["", "/queue", "/mail", `/mail?q=${encodeURIComponent(name)}`]) {
    await visit(path);
    await see(subject);
  }
  const mail = page.frameLocator("iframe");
  for (const path of ["/approvals", `/queue/${held.id}`, `/mail/${held.thread_id}`, `/mail/${received.thread_id}`]) {
    await visit(path);
    for (const shown of [subject, name, filename, "not loaded here"]) await see(shown);
    expect(await page.locator("main img, main script").count()).toBe(0);
    await mail.getByText("A link").click();
    await mail.getByText("A button").click();
    await mail.getByText("The visible words").waitFor();
    const [download] = await Promise.all([
      page.waitForEvent("download"),
      page.getByRole("link", { name: filename }).click(),
    ]);
    expect(fs.readFileSync(await download.path(), "utf8").replaceAll("\r", "")).toBe(html);
    const headers = (await page.request.get(download.url())).headers();
    expect(headers).toMatchObject({ "content-type": "application/octet-stream", "x-content-type-options": "nosniff" });
    if (path.includes(received.thread_id)) continue;
    await page.getByRole("radio", { name: "Text" }).check();
    await see(text);
  }
  expect(await mail.getByAltText("Inline").evaluate((image) => image.naturalWidth)).toBe(1);

  // Opened by itself, outside its frame, it is held just as tightly.
  await page.goto(await page.locator("iframe").evaluate((frame) => frame.src));
  await see("The visible words");
  expect(dialogs).toEqual([]);
  expect(
    answered.filter((path) => !/^\/console($|\/(console\.|icon|changes|queue|mail|approvals|content))/.test(path)),
  ).toEqual([]);
  expect(site.seen.connections).toBe(0);
  await page.goto(site.url);
  expect(site.seen.connections).toBeGreaterThan(0);
});

test("a page on another port of this machine can neither frame the console nor change anything", async () => {
  const home = makeHome();
  const { origin } = new URL((await serve(home)).url);
  const site = await startSite(
    `<iframe src="${origin}/console"></iframe><form method="post" action="${origin}/console/pause"><button>Go</button></form>`,
  );
  const { page, visit, see, press } = await openConsole(home);
  await page.goto(site.url);
  expect(page.frames()[1].url()).toMatch(/^chrome-error:/);
  await press("Go");
  await see("Only the console's own pages may ask for this.");
  await visit("");
  await see("Pause all sending");
});
