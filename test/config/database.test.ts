import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/config.js";

const configOf = (url) => loadConfig({ home: "/srv/mail", file: {}, env: { MAILROOM_DATABASE_URL: url } });

test.each([
  [
    "postgres://ann:p%40ss@db.test/mail",
    { host: "db.test", port: 5432, user: "ann", password: "p@ss", name: "mail", sslmode: "verify-full" },
  ],
  [
    "postgresql://[::1]:6000/mail?schema=team",
    { host: "::1", sslmode: "disable", label: "[::1]:6000/mail?schema=team" },
  ],
  ["postgres:///mail?host=/srv/sockets", { host: "/srv/sockets", user: undefined, sslmode: "disable" }],
  ["postgres://db.test/mail?sslmode=verify-ca&sslrootcert=ca.pem", { files: { sslrootcert: "/srv/mail/ca.pem" } }],
])("%s is read", (url, database) => {
  expect(configOf(url).database).toMatchObject(database);
});

test.each([
  ["mysql://ann:hunter22@db.test/mail", /must look like postgres:/],
  ["postgres://ann:hunter22#x@db.test/mail", /as %XX/],
  ["postgres://ann:22/hunter22@db.test/mail", /as %XX/],
  ["postgres://ann:hunter22%@db.test/mail", /as %25/],
  ["postgres://ann:hunter22@db.test", /a host and a database/],
  ["postgres://ann:hunter22@db.test/mail?sslmod=require", /Did you mean.*sslmode/],
  ["postgres://ann:hunter22@db.test/mail?sslmode=prefer", /Use one of disable, require/],
  ["postgres://ann:hunter22@db.test/mail?sslmode=verify-ca", /Set sslrootcert/],
  ['postgres://ann:hunter22@db.test/mail?schema=a"b', /lower-case letters/],
])("%s is refused, without its password", (url, words) => {
  expect(() => configOf(url)).toThrow(words);
  expect(() => configOf(url)).not.toThrow(/hunter22/);
});
