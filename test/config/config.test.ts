import iconv from "iconv-lite";
import wellKnown from "nodemailer/lib/well-known";
import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/config.js";
import { PROVIDERS } from "../../src/config/providers.js";
import { makeHome } from "../support/home.js";

function load(env = {}, file = undefined, more = {}) {
  const home = makeHome();
  if (file !== undefined) home.write("mailroom.json", file);
  return loadConfig({ home: home.root, env, ...more });
}

test("a flag beats a variable, which beats the file", () => {
  const { settings } = load(
    { MAILROOM_PORT: "2", MAILROOM_LEASE_SECONDS: "2" },
    { port: 1, lease_seconds: 1, hold_hours: 1 },
    { settings: { port: 3 } },
  );
  expect(settings).toMatchObject({ port: 3, lease_seconds: 2, hold_hours: 1, retry_base_seconds: 30 });
});

test("the default home is the user's data folder, never the working one", () => {
  expect(loadConfig({ env: { HOME: "/nonexistent/user" } }).home.root).toMatch(/mailroom$/);
  expect(
    loadConfig({ env: { HOME: "/nonexistent/user", XDG_DATA_HOME: "." } }).home.root.startsWith(process.cwd()),
  ).toBe(false);
});

test("an empty allow-list allows none, while other empty variables are unset", () => {
  expect(load({ MAILROOM_ALLOW_RECIPIENTS: "", MAILROOM_SMTP_URL: "" })).toMatchObject({
    settings: { allow_recipients: [] },
    route: "capture",
  });
  expect(load({}, { allow_recipients: [] }).settings.allow_recipients).toEqual([]);
  expect(load({}, { allow_recipients: " A@X.test ; @Y.test" }).settings.allow_recipients).toEqual([
    "a@x.test",
    "@y.test",
  ]);
});

test.each([
  ["a BOM", (text) => `\uFEFF${text}`],
  ["UTF-16", (text) => iconv.encode(text, "utf-16le", { addBOM: true })],
  ["windows-1252", (text) => iconv.encode(text, "windows-1252")],
  ["other key spellings", (text) => text.replace("from", "MAILROOM_FROM").replace("read_only", "readOnly")],
  ["a comment and a trailing comma", (text) => text.replace("}", ",\r\n// why\r\n}")],
])("mailroom.json with %s reads the same", (_name, resave) => {
  const config = load({}, resave('{"from": "Zoë <z@x.test>", "read_only": "Yes"}'));
  expect([config.owner, config.settings.read_only]).toEqual([{ name: "Zoë", address: "z@x.test" }, true]);
});

test.each([
  [{}, { allow_recipient: [] }, /"allow_recipient" is not a setting. Did you mean "allow_recipients"/],
  [{}, '{\n"port": }', /mailroom.json: Invalid JSON at line 2/],
  [{}, "", /mailroom.json: It is empty/],
  [{ MAILROOM_APPROVAL: "all" }, undefined, /MAILROOM_APPROVAL must be one of none, external, unlisted/],
  [{ MAILROOM_ALLOW_RECIPIENTS: "x.test" }, undefined, /not an address, an @domain/],
  [{ MAILROOM_SMTP_URL: "smtp://u@mail.test" }, undefined, /MAILROOM_SMTP_PASSWORD/],
  [{ MAILROOM_SMTP_URL: "smtp://u:p@mail.test", MAILROOM_SMTP_STARTTLS: "off" }, undefined, /in the clear/],
  [{ MAILROOM_RESEND_API_KEY: "re_1", MAILROOM_RESEND_URL: "http://api.test" }, undefined, /https/],
  [{ MAILROOM_SMTP_URL: "smtp://mail.test", MAILROOM_CA_FILE: "ca.pem" }, undefined, /ca.pem does not exist/],
  [{ MAILROOM_TIMEZONE: "Mars/Base" }, undefined, /not a zone/],
])("%j with the file %j is refused with its cause", (env, file, message) => {
  expect(() => load(env, file)).toThrow(message);
});

test("a broken URL is refused without repeating its password", () => {
  expect(() => load({ MAILROOM_SMTP_URL: "smtp://u:top/secret@mail.test" })).toThrow(
    /^(?!.*secret).*MAILROOM_SMTP_PASSWORD/,
  );
});

test("a login that would leave the machine insists on STARTTLS", () => {
  const tlsOf = (url) => load({ MAILROOM_SMTP_URL: url }).relay.tls;
  expect(["smtp://u:p@mail.test", "smtp://u:p@127.0.0.1", "smtp://mail.test", "smtps://mail.test"].map(tlsOf)).toEqual([
    "required",
    "offered",
    "offered",
    "implicit",
  ]);
});

test("a real transport never uses the local default sender", () => {
  expect(load({ MAILROOM_SMTP_URL: "smtp://mail.test" }).owner).toBeUndefined();
  expect(load({ MAILROOM_SMTP_URL: "smtp://me%40x.test:p@mail.test" }).owner.address).toBe("me@x.test");
});

test("each preset names the server that nodemailer's own list has", () => {
  const theirName = { microsoft365: "outlook365", outlook: "hotmail", brevo: "sendinblue" };
  for (const name of Object.keys(PROVIDERS)) {
    const { relay } = load({ MAILROOM_SMTP_PROVIDER: name });
    const { host, port, secure } = wellKnown(theirName[name] ?? name);
    expect([relay.host, relay.port, relay.tls === "implicit"]).toEqual([host, port, Boolean(secure)]);
  }
});

test("Gmail and Microsoft 365 bring their token endpoints", () => {
  const oauth = {
    MAILROOM_FROM: "me@x.test",
    MAILROOM_OAUTH_CLIENT_ID: "id",
    MAILROOM_OAUTH_REFRESH_TOKEN: "token",
    MAILROOM_OAUTH_TENANT: "t1",
  };
  expect(load({ ...oauth, MAILROOM_SMTP_PROVIDER: "Gmail" }).relay).toMatchObject({
    user: "me@x.test",
    oauth: { tokenUrl: "https://oauth2.googleapis.com/token" },
  });
  expect(load({ ...oauth, MAILROOM_SMTP_URL: "smtp://smtp.office365.com" }).relay.oauth.tokenUrl).toContain(
    "/t1/oauth2/v2.0/token",
  );
});

test("OSA-Mailer's AUTH chooses the TLS mode", () => {
  const relayOf = (AUTH) =>
    load({ SERVER: "mail.test", AUTH, USERNAME: "u", PASSWORD: "p" }, undefined, { osaEnv: true }).relay;
  expect(["noauth", "TLS", "starttls"].map(relayOf)).toMatchObject([
    { port: 25, tls: "off", user: undefined },
    { port: 465, tls: "implicit", user: "u" },
    { port: 587, tls: "required", password: "p" },
  ]);
});
