// Builds raw mail for the reading tests, and gives each test file a reader.
import { afterAll } from "vitest";
import { createReader, type Reader } from "../../../src/inbox/reading/reader.js";

type Headers = Record<string, string | undefined>;
type Body = string | Buffer;

export function sharedReader(): Reader {
  const reader = createReader({ seconds: 50 });
  afterAll(() => reader.close());
  return reader;
}

export function part(headers: Headers, body: Body): Buffer {
  const lines = Object.entries(headers).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}: ${value}\r\n`,
  );
  const bytes = typeof body === "string" ? Buffer.from(body.replace(/\r?\n/g, "\r\n")) : body;
  return Buffer.concat([Buffer.from(`${lines.join("")}\r\n`), bytes]);
}

export const plain = (text: Body, parameters = "; charset=utf-8") =>
  part({ "Content-Type": `text/plain${parameters}` }, text);

export const html = (text: Body, parameters = "; charset=utf-8") =>
  part({ "Content-Type": `text/html${parameters}` }, text);

export const file = (type: string, content: Body, headers: Headers) =>
  part(
    { "Content-Type": type, "Content-Transfer-Encoding": "base64", ...headers },
    Buffer.from(content).toString("base64").replace(/.{76}/g, "$&\n"),
  );

let boundaries = 0;

export function multipart(subtype: string, ...parts: Buffer[]): Buffer {
  const boundary = `=_${boundaries++}`;
  const pieces = parts.flatMap((piece) => [Buffer.from(`--${boundary}\r\n`), piece, Buffer.from("\r\n")]);
  const body = Buffer.concat([...pieces, Buffer.from(`--${boundary}--\r\n`)]);
  return part({ "Content-Type": `multipart/${subtype}; boundary="${boundary}"` }, body);
}

/** `content` is a part, or the text of a plain one. A header set to undefined is left out. */
export function mail(content: Body, headers: Headers = {}): Buffer {
  const all = {
    From: "Sender <sender@origin.test>",
    To: "agent@home.test",
    Subject: "Status",
    Date: "Tue, 03 Mar 2026 10:00:00 +0100",
    "Message-ID": "<one@origin.test>",
    ...headers,
  };
  return Buffer.concat([part(all, "").subarray(0, -2), typeof content === "string" ? plain(content) : content]);
}
