import { createServer } from "node:http";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { makeCertificates } from "../../support/certificates.js";
import { eventually, FROM, makeHome, movableClock, note, open, send } from "../../support/home.js";
import { freePort } from "../../support/ports.js";
import { reply, startSmtp } from "../../support/smtp.js";

const LOGIN = { smtp_user: "user", smtp_password: "right-password" };
const onAuth = ({ username, password }, _session, done) =>
  password === LOGIN.smtp_password ? done(null, { user: username }) : done(reply(535, `No login with ${password}`));

let tls;
beforeAll(async () => {
  tls = await makeCertificates();
});

async function pauseReason(settings) {
  const home = makeHome();
  home.write("ca.pem", tls.ca);
  const mailroom = await open(home, settings);
  expect(await send(mailroom)).toMatchObject({ status: "pending", reason: expect.stringMatching(/^paused/) });
  return (await mailroom.account()).transport.reason;
}

describe("TLS", () => {
  test.each([false, true])("mail goes encrypted, with a login and a private CA (implicit: %s)", async (secure) => {
    const [home, smtp] = [
      makeHome(),
      await startSmtp({ key: tls.key, cert: tls.cert, secure, onAuth, allowInsecureAuth: false }),
    ];
    home.write("ca.pem", tls.ca);
    await send(await open(home, { smtp_url: smtp.url, ca_file: "ca.pem", ...LOGIN }));
    expect(smtp.received).toMatchObject([{ secure: true, user: "user" }]);
  });

  test("the wrong mode for a port says which to use", async () => {
    const [plain, implicit] = [await startSmtp(), await startSmtp({ key: tls.key, cert: tls.cert, secure: true })];
    expect(await pauseReason({ smtp_url: plain.url.replace("smtp:", "smtps:") })).toContain("Use smtp://");
    expect(await pauseReason({ smtp_url: implicit.url.replace("smtps:", "smtp:") })).toContain("Use smtps://");
  });

  test("a certificate that is not trusted, or is for another name, gets no login", async () => {
    const smtp = await startSmtp({ key: tls.key, cert: tls.cert, onAuth });
    expect(await pauseReason({ smtp_url: smtp.url, ...LOGIN })).toMatch(/not trusted.*MAILROOM_CA_FILE/);
    expect(
      await pauseReason({ smtp_url: smtp.url.replace("127.0.0.1", "localhost"), ca_file: "ca.pem", ...LOGIN }),
    ).toContain("another name");
    expect(smtp.state.logins).toBe(0);
  });

  test("where STARTTLS is required and not offered, no password is sent", async () => {
    const smtp = await startSmtp({ onAuth });
    expect(await pauseReason({ smtp_url: smtp.url, smtp_starttls: "required", ...LOGIN })).toContain(
      "refused STARTTLS",
    );
    expect(smtp.state.logins).toBe(0);
  });
});

describe("a fault of the transport", () => {
  test("a wrong password with 500 mails waiting is tried once, fails none, and is told everywhere", {
    timeout: 180_000,
  }, async () => {
    const [home, smtp] = [makeHome(), await startSmtp({ onAuth })];
    for (let n = 0; n < 500; n++) home.drop(`${n}.json`, note());
    const settings = { smtp_url: smtp.url, ...LOGIN, smtp_password: "wrong-password", retry_base_seconds: 600 };
    const mailroom = await open(home, settings);
    const flush = await mailroom.flush({ timeout_seconds: 100 });
    await (await open(home, settings)).flush();
    expect([flush.counts.pending, smtp.state.logins]).toEqual([500, 1]);
    const [account, entry] = [await mailroom.account(), await mailroom.enqueue(note())];
    expect(account.transport).toMatchObject({
      status: "paused",
      reason: expect.stringMatching(/535.*MAILROOM_SMTP_PASSWORD/),
    });
    expect(entry.warnings.join()).toContain(account.transport.reason);
    expect(JSON.stringify([flush, account, entry]) + home.read("logs/mailroom.log")).not.toContain("wrong-password");

    const corrected = await open(home, { ...settings, ...LOGIN });
    expect((await corrected.flush({ timeout_seconds: 100 })).counts.sent).toBe(501);
    expect(smtp.state.mostOpen).toBeLessThanOrEqual(4);
  });

  test("a server that is down costs no attempt, and sending resumes by itself", async () => {
    const down = await startSmtp({ port: await freePort() });
    await down.stop();
    const mailroom = await open(makeHome(), { smtp_url: down.url, retry_base_seconds: 0.05 });
    const { id } = await mailroom.enqueue(note());
    await eventually(async () => (await mailroom.account()).transport.reason).toMatch(/cannot be reached/);
    await startSmtp({ port: down.port });
    expect(await mailroom.waitFor(id, 20)).toMatchObject({ status: "sent", attempts: 1, warnings: [] });
    expect((await mailroom.account()).transport.status).toBe("ready");
  });

  test("a flush tries a server that was down at once, however long the outage", async () => {
    const [down, clock] = [await startSmtp({ port: await freePort() }), movableClock()];
    await down.stop();
    const mailroom = await open(makeHome(), { smtp_url: down.url, dispatch: "manual" }, { clock });
    await send(mailroom);
    clock.skip(5 * 86_400);
    expect((await mailroom.flush()).counts.pending).toBe(1);
    await startSmtp({ port: down.port });
    expect((await mailroom.flush()).counts.sent).toBe(1);
  });

  test("a server that wants a login which was not given pauses it too", async () => {
    expect(await pauseReason({ smtp_url: (await startSmtp({ onAuth })).url })).toMatch(/530.*MAILROOM_SMTP_USER/);
  });

  test("a server that takes fewer connections than we would open is not paused", async () => {
    const smtp = await startSmtp({ maxClients: 1 });
    const mailroom = await open(makeHome(), { smtp_url: smtp.url, dispatch: "manual" });
    for (let n = 0; n < 20; n++) await mailroom.enqueue(note());
    expect(await mailroom.flush()).toMatchObject({ counts: { sent: 20 }, warnings: [] });
  });
});

describe("XOAUTH2", () => {
  /** A token endpoint that rotates the refresh token, and an SMTP server that takes only its latest access token. */
  async function provider() {
    const state = { refresh: "refresh-token-0", access: "", grants: 0 };
    const endpoint = createServer(async (request, response) => {
      const form = Object.fromEntries(new URLSearchParams((await request.toArray()).join("")));
      const good =
        form.grant_type === "refresh_token" &&
        form.refresh_token === state.refresh &&
        form.client_secret === "client-secret";
      if (!good) return response.writeHead(400).end('{"error":"invalid_grant"}');
      Object.assign(state, {
        grants: state.grants + 1,
        access: `access-token-${state.grants}`,
        refresh: `refresh-token-${state.grants + 1}`,
      });
      response.end(JSON.stringify({ access_token: state.access, refresh_token: state.refresh, expires_in: 3600 }));
    });
    await new Promise((resolve) => endpoint.listen(0, "127.0.0.1", resolve));
    onTestFinished(() => endpoint.close());
    const smtp = await startSmtp({
      authMethods: ["XOAUTH2"],
      onAuth: ({ username, accessToken }, _session, done) =>
        done(null, accessToken === state.access ? { user: username } : { data: { status: "401" } }),
    });
    const settings = {
      smtp_url: smtp.url,
      oauth_client_id: "client",
      oauth_client_secret: "client-secret",
      oauth_refresh_token: state.refresh,
      oauth_token_url: `http://127.0.0.1:${endpoint.address().port}/token`,
    };
    return { state, smtp, settings };
  }

  test("a token is fetched, renewed when refused, and a rotated refresh token outlives a restart", async () => {
    const [home, { state, smtp, settings }] = [makeHome(), await provider()];
    const first = await open(home, settings);
    await send(first, { to: ["hangup@x.test"] });
    state.access = "revoked";
    expect((await send(first)).status).toBe("sent");
    await first.close();
    expect((await send(await open(home, settings))).status).toBe("sent");
    expect([state.grants, smtp.received.map(({ user }) => user)]).toEqual([3, [FROM, FROM, FROM]]);
    expect(home.read("logs/mailroom.log")).not.toMatch(/-token-\d/);
  });

  test("a refresh token that is refused pauses the transport with the remedy", async () => {
    const { settings } = await provider();
    expect(await pauseReason({ ...settings, oauth_refresh_token: "withdrawn" })).toMatch(
      /invalid_grant.*MAILROOM_OAUTH_REFRESH_TOKEN/,
    );
  });
});
