import { expect, inject, test } from "vitest";
import { makeCertificates } from "../support/certificates.js";
import { inLedger, makeHome, note, open } from "../support/home.js";
import { freePort } from "../support/ports.js";
import { query } from "../support/postgres.js";
import { run } from "../support/processes.js";
import { ownServer } from "./rig.js";

const list = (database_url) => run(makeHome(database_url), ["list"]);

test("each way in which a connection fails is named, and the password never is", async () => {
  const url = inject("postgres");
  const { password, port } = new URL(url);
  const faults = [
    [url.replace(password, `${password}x`), 2, /refused the login/],
    [url.replace(`:${password}`, ""), 2, /refused the login/],
    [`${url}box`, 2, /has no such database/],
    [`${url}?sslmode=require`, 2, /offers no TLS/],
    // A service manager should try this one again, so it is not the code of bad settings.
    [url.replace(`:${port}/`, `:${await freePort()}/`), 1, /cannot be reached/],
  ];
  for (const [database_url, code, words] of faults) {
    const [listed, doctor] = [await list(database_url), await run(makeHome(database_url), ["doctor"])];
    expect(listed).toMatchObject({ code, stderr: expect.stringMatching(words) });
    expect(doctor).toMatchObject({ code: 1, stdout: expect.stringMatching(words) });
    expect(listed.stderr + doctor.stdout).not.toContain(password);
  }
});

test("mail that holds the database's password is held", async () => {
  const mailroom = await open(makeHome());
  const entry = await mailroom.enqueue(note({ body: `It is ${new URL(inject("postgres")).password}` }));
  expect(entry).toMatchObject({ status: "held", reason: expect.stringContaining("MAILROOM_DATABASE_URL") });
});

test("doctor makes nothing, and a schema with another program's tables is left alone", async () => {
  const home = makeHome();
  const ledgerLines = async () =>
    (await run(home, ["doctor", "--json"])).json().checks.filter(({ area }) => area === "ledger");
  expect(await ledgerLines()).toMatchObject([
    { status: "ok", detail: expect.stringContaining("first start makes") },
    { status: "warning", detail: expect.stringContaining("fsync off") },
  ]);
  await inLedger(
    home,
    `create schema ${home.ledger.database_url.split("=")[1]}; create table migrations (version int)`,
  );
  await expect(open(home)).rejects.toThrow(/has tables already, such as migrations/);
  expect(await ledgerLines()).toMatchObject([{ status: "fault" }]);
});

test("TLS follows sslmode, and a database that is not UTF-8 is refused", async () => {
  const [certificates, stranger, folder] = [await makeCertificates(), await makeCertificates(), makeHome(null)];
  const server = await ownServer({
    settings: { ssl: "on" },
    files: { "server.crt": certificates.cert, "server.key": certificates.key },
  });
  folder.write("ca.pem", certificates.ca);
  folder.write("other.pem", stranger.ca);
  const [ca, other] = ["ca.pem", "other.pem"].map((name) => `sslrootcert=${folder.path(name)}`);
  const byName = server.url.replace("127.0.0.1", "localhost");
  for (const url of [
    `${server.url}?sslmode=require`,
    `${server.url}?sslmode=verify-full&${ca}`,
    `${byName}?sslmode=verify-ca&${ca}`,
  ]) {
    const mailroom = await open(makeHome(url));
    const ours =
      "select distinct ssl from pg_stat_ssl join pg_stat_activity using (pid) where application_name = 'mailroom'";
    expect(await query(server.adminUrl, ours)).toEqual([{ ssl: true }]);
    await mailroom.close();
  }
  for (const url of [
    `${server.url}?sslmode=verify-full`,
    `${server.url}?sslmode=require&${other}`,
    `${byName}?sslmode=verify-full&${ca}`,
  ])
    await expect(open(makeHome(url))).rejects.toThrow(/certificate that is not accepted/);
  await expect(open(makeHome(`${server.url}?sslmode=require&sslrootcert=none.pem`))).rejects.toThrow(
    /sslrootcert cannot be read/,
  );
  await expect(open(makeHome(await server.createDatabase("latin", "encoding 'LATIN1'")))).rejects.toThrow(
    /encoding LATIN1/,
  );
});
