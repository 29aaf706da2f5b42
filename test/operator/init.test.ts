import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import fs from "fs-extra";
import { parse } from "jsonc-parser";
import { expect, onTestFinished, test } from "vitest";
import { FROM, makeHome, note } from "../support/home.js";
import { run } from "../support/processes.js";
import { RESEND_KEY, startResend } from "../support/resend.js";
import { reply, startSmtp } from "../support/smtp.js";

const PASSWORD = ' a "quoted" pass#word ';
const onAuth = ({ username, password }, _session, done) =>
  password === PASSWORD ? done(null, { user: username }) : done(reply(535, "Bad login"));

/** The user's own folder is a scratch one, so that no real client's file is touched. */
const init = (home, args, input = "", settings = {}) =>
  run(home, ["init", ...args], { from: undefined, ...settings }, { input, env: { HOME: home.path("user") } });
const account = (smtp) => ["--smtp-url", smtp.url, "--from", FROM, "--password-stdin"];

test("from flags alone, a client that init has set up sends mail", async () => {
  const [home, smtp] = [makeHome(), await startSmtp({ onAuth })];
  const result = await init(home, [...account(smtp), "--client", "cursor", "--merge"], `${PASSWORD}\n`);
  expect([result.code, smtp.state.logins, smtp.state.rcpts]).toEqual([0, 1, []]);
  expect(fs.statSync(home.path("mailroom.json")).mode & 0o777).toBe(0o600);
  expect(result.stdout + result.stderr + home.read("user/.cursor/mcp.json")).not.toContain("pass#word");

  const client = new Client({ name: "test", version: "1" });
  await client.connect(
    new StdioClientTransport({ ...home.json("user/.cursor/mcp.json").mcpServers.mailroom, cwd: "/" }),
  );
  onTestFinished(() => client.close());
  await client.callTool({ name: "email_enqueue", arguments: note({ wait_seconds: 20 }) });
  expect(smtp.received).toMatchObject([{ user: FROM, from: FROM }]);
});

test("a refused login stores nothing, unless the test is turned off", async () => {
  const [home, smtp] = [makeHome(), await startSmtp({ onAuth })];
  expect(await init(home, account(smtp), "wrong")).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/refused the login.*Nothing was stored/s),
  });
  expect(home.files(".")).toEqual([]);
  expect((await init(home, [...account(smtp), "--no-test"], "wrong")).code).toBe(0);
  expect([home.json("mailroom.json").smtp_password, smtp.state.logins]).toEqual(["wrong", 1]);
});

test("other settings and their comments stay, and the former account's login goes", async () => {
  const [home, smtp] = [makeHome(), await startSmtp({ onAuth })];
  home.write(
    "mailroom.json",
    `{
  "smtp_user": "old",
  // Only the team.
  "allow_recipients": ["@x.test"],
  "smtpUrl": "smtp://127.0.0.1:1",
  "smtp_password": "old password",
  "imap_url": "imap://127.0.0.1:1", // The old mailbox.
  "transport": "capture",
  /* A person decides. */
  "approval": "external" // Always.
}`,
  );
  const { stdout } = await init(home, ["--smtp-url", smtp.url, "--from", FROM], "", { smtp_password: PASSWORD });
  expect(parse(home.read("mailroom.json"))).toEqual({
    ...{ allow_recipients: ["@x.test"], approval: "external" },
    ...{ smtpUrl: smtp.url, smtp_password: PASSWORD, from: FROM },
  });
  expect(home.read("mailroom.json")).toMatch(/Only the team.*A person decides.*Always/s);
  expect([
    stdout.includes("IMAP was set to the former account"),
    fs.statSync(home.path("mailroom.json")).mode & 0o077,
  ]).toEqual([true, 0]);
});

test("a preset brings its IMAP server, and capture and Resend take over from it", async () => {
  const [home, resend] = [makeHome(), await startResend()];
  await init(home, ["--provider", "fastmail", "--imap", "--from", FROM, "--password-stdin", "--no-test"], PASSWORD);
  expect(home.json("mailroom.json")).toEqual({
    smtp_provider: "fastmail",
    from: FROM,
    smtp_password: PASSWORD,
    imap_url: "imaps://imap.fastmail.com",
  });
  home.write("mailroom.json", { smtp_url: "smtp://127.0.0.1:1" });
  expect((await init(home, ["--provider", "capture"])).stdout).toContain("Mail is captured");
  resend.state.canRead = false;
  await init(
    home,
    ["--provider", "resend", "--resend-url", resend.url, "--from", FROM, "--password-stdin"],
    RESEND_KEY,
  );
  home.drop("a.json", note());
  await run(home, ["flush"]);
  expect(resend.sent).toHaveLength(1);
});

test("a merge keeps other servers, comments, guards and a copy, and a second one changes nothing", async () => {
  const home = makeHome();
  const before = `// Mine.
{
\t"servers": {
\t\t// For the wiki.
\t\t"wiki": { "command": "wiki" },
\t\t"mailroom": { "command": "old", "args": ["stdio", "--agent", "ada"], "env": { "MAILROOM_READ_ONLY": "true" } },
\t},
}`;
  home.write("dotfiles/mcp.json", before);
  fs.symlinkSync(home.path("dotfiles/mcp.json"), home.path("mcp.json"));
  for (const _ of [1, 2]) await init(home, ["--client", "vscode", "--merge", "--client-file", home.path("mcp.json")]);
  expect(home.read("dotfiles/mcp.json")).toMatch(/Mine.*For the wiki/s);
  expect(parse(home.read("dotfiles/mcp.json")).servers).toEqual({
    wiki: { command: "wiki" },
    mailroom: {
      ...{ type: "stdio", command: process.execPath, env: { MAILROOM_READ_ONLY: "true" } },
      args: [expect.stringMatching(/cli\.js$/), "stdio", "--home", home.root, "--agent", "ada"],
    },
  });
  expect([home.files("dotfiles"), home.read("dotfiles/mcp.json.before-mailroom")]).toEqual([
    ["mcp.json", "mcp.json.before-mailroom"],
    before,
  ]);
});

test("without --merge the configuration is only printed", async () => {
  const home = makeHome();
  const { client } = (await init(home, ["--client", "claude-code", "--json"])).json();
  expect(client).toMatchObject({
    file: home.path("user/.claude.json"),
    merged: false,
    configuration: { mcpServers: { mailroom: { type: "stdio" } } },
  });
  expect(fs.readdirSync(home.root)).toEqual([]);
});

test.each(['{"mcpServers": {', "[]", '{"mcpServers": []}'])("a client's file %s is left as it is", async (content) => {
  const home = makeHome();
  home.write("user/.cursor/mcp.json", content);
  expect(await init(home, ["--client", "cursor", "--merge"])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/left as it is.*by hand/s),
  });
  expect([home.files("user/.cursor"), home.read("user/.cursor/mcp.json")]).toEqual([["mcp.json"], content]);
});

test.each([
  [[], undefined, /no terminal/],
  [["--provider", "capture"], '{"from": ', /left as it is/],
  [["--provider", "gmail", "--no-test"], undefined, /--password-stdin/],
  [["--provider", "smtp"], undefined, /--smtp-url/],
  [["--smtp-url", "smtp://127.0.0.1:1"], undefined, /--from/],
  [["--provider", "capture", "--imap"], undefined, /--imap-url/],
])("init %j is refused, and stores nothing", async (args, content, message) => {
  const home = makeHome();
  if (content) home.write("mailroom.json", content);
  expect(await init(home, args)).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  expect(home.files(".").map(home.read)).toEqual(content ? [content] : []);
});
